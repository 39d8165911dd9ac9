# Every family with its defaults.
defaults:
  - perplexity

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: ngram,bayesian,hmm,pcfg,lexicon,recurrent,mixture,copies
