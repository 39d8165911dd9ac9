"""Exact inference under an n-gram model, which is held as a weighted automaton with failure arcs.

A damaged text is a sequence of tokens. A token is a written symbol or a gap, and a gap has a slot for each sign that it
can hold. Restoring the text is the forward-backward and Viterbi algorithms of an HMM whose states are the automaton's.

    solver        the entry point, which chooses how each island is solved and puts the texts together
    islands       cuts texts into islands, the stretches whose gaps bear on each other, and sorts those into buckets
    edges         cuts a broken edge down to the one n-gram on which it depends
    cache         keeps solved islands from one batch to the next
    kernels       backward, forward, k-best Viterbi and sampling, for a batch of islands
    paths         one step of that k-best Viterbi
    edge_tables   the same results for every possible broken edge at once
    by_symbol     the automaton's tables, laid out for many lone gaps
    solutions     what kernels and tables return
    transitions   one backward or forward step over a slot, from all states
    forward       a plain forward algorithm with a gradient, which only `Backoff` uses
    automaton     the model: `P(x | s)` and `next(s, x)`

The text `... 99 342` goes this way under a bigram model:

1. `Chain.infer` calls `Solver.restore` with a lattice in which `...` is a gap of 1 to `max_gap` signs.
2. `find_islands` gives the island `... 99`, which starts in the initial state. The 99 fixes the state, so 342 and the
   end of the text are scored as they would be in an intact text.
3. `split_edges` sees a broken start, and keys it by the n-gram `99`. A trigram's island would be `... 99 342`. Its key
   would be `99 342` if the model has that bigram, and otherwise `99` again, with 342 cut off and scored apart.
4. `Cache.fetch` has `Solver._solve_edges` solve only the keys that it has not met.
5. A few edges go to `kernels.solve`. `backward` sums over all fillings, with one `TransitionOperator.backward_step` for
   each slot. A second such pass with maxima leads `k_best_viterbi` to the best readings, and `forward` gives each
   slot's posterior over signs. More edges than the model has symbols are read from a `StartTable` instead.
6. Either way the result is a `Solution`. It leaves the device as `IslandPosteriors`, which `Solver.restore` writes into
   the text's rows of a `Posterior`.
"""
