family: mixture
components:
  - {family: bayesian, warmup: 25, draws: 100}
  - {family: hmm, states: 48}
  - {family: recurrent, restarts: 4}
held_out: 0.15
refit: true
seed: ${seed}
