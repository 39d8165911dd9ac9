# Credible intervals from the Bayesian chain, and its convergence.
defaults:
  - override /model: bayesian

study: intervals
headline: mutual_information_bits
model: # longer chains than prediction needs
  warmup: 100
  draws: 600
intervals:
  level: 0.9
  planted: [witten_bell, modified_kneser_ney, katz] # smoothings of the corpus, on whose texts the bias is measured
  contexts: [] # by default the commonest signs
  texts: [] # damaged texts to restore
