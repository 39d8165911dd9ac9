"""Families that users write as Pyro programs: a prior that returns a distribution over texts.

defining      the decorator, which makes a subclass of `Program` for a function
model         `Program`, which hands inference to what was fitted, and shows its `structure`
fitting       takes the steps below in turn
isolation     keeps a fit apart from every other, whatever state the function closes over
binding       calls the function with its arguments, and makes a Pyro model of it and the `observations`
networks      lets modules train wherever they are made, and puts them in evaluation mode
checks        refuses what cannot be fitted, before any time goes into it
inference     finds the posterior with Pyro, and `convergence` says whether that worked
keeping       turns the draws into a model: a mixture of tables, or one automaton, for each group
posterior     intervals and ArviZ's data, from each kept draw
storage       how all that lies in a file
"""
