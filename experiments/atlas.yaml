# One searchable page of every damaged line of a corpus.
defaults:
  - override /corpus: m77
  - override /model: trigram
  - override /smoothing: modified_kneser_ney

study: atlas
headline: lines
corpus:
  clean: false
atlas:
  copies: true # remember whole texts, with `model` as the base
  top: 5
  doubt_weight: 0.5
  loss_prior: null # by default, every length of a broken edge has the same weight
