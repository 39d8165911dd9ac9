# A mixture for corpora of about 100,000 signs or more. It was tuned on babylonian:valid.
family: mixture
components:
  - {family: ngram, order: 10, smoothing: modified_kneser_ney}
  - {family: recurrent, units: 192, dropout: 0.25, restarts: 1}
held_out: 0.15
refit: true
seed: ${seed}
