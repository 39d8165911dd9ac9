# The test of Fetaya et al. 2020 on Late Babylonian, beside the ranks of their LSTM.
defaults:
  - override /corpus: babylonian
  - override /model: long_context

study: babylonian
headline: top_1
unused: [corpus, evaluation]
babylonian:
  lines: ranked # their 519 test lines; or valid, to tune on, or test: those of ten or more tokens with no break
  position: 5 # of the hidden token, from 1 to 10; their ranks are for the fifth
