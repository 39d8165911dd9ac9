# The families on the same held-out, distinct texts. `breaks` tests copies.
study: compare_models
headline: null
unused: [model, smoothing]
evaluation:
  seed: 1977
compare:
  splits: [folds, near_duplicates, site]
  site: null # to hold out; null takes the second largest
  tested_folds: null # test only the first so many, to save time
  tasks: [signs, passages]
  only: null # a list of names from `models`
  models: # differences are taken from the first; add your own with +compare.models.mine.family=mine
    witten_bell_2: {family: ngram, order: 2, smoothing: witten_bell}
    modified_kneser_ney_2: {family: ngram, order: 2, smoothing: modified_kneser_ney}
    modified_kneser_ney_3: {family: ngram, order: 3, smoothing: modified_kneser_ney}
    bayesian: {family: bayesian}
    hmm: {family: hmm}
    pcfg: {family: pcfg}
    lexicon: {family: lexicon}
    recurrent: {family: recurrent}
    mixture: {family: mixture}
    # `rest` also learns from the damaged, doubtful and multi-line texts that cleaning removes; for EBUDS, those of M77.
    modified_kneser_ney_3_rest: {family: ngram, order: 3, smoothing: modified_kneser_ney, rest: true}
    mixture_rest: {family: mixture, rest: true}
