# Does the corpus need a grammar? With its rules and trees. Give model.grammar=FILE for your own.
defaults:
  - override /model: pcfg

study: grammar
headline: perplexity
grammar:
  controls: true # run the same test on a finite-state source and on a planted grammar
  hmm: # the rival's options
    states: [4, 8, 16, 32, 64]
  texts: [] # to parse and draw; by default some held-out ones
  least_probability: 0.05 # of the learnt rules that are listed
