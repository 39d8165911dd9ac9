# Learnt smoothing beside the fixed methods, at five orders. One program serves all, so they differ in nothing else.
defaults:
  - perplexity
  - override /model: null

plugins: ["${indus_prob.example:learnt_smoothing}"]
model:
  family: learnt_smoothing
  order: 3
  smoothing: ${smoothing.name}
  steps: 300
  seed: ${seed}

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.order: 1,2,3,4,5
      smoothing: learnt,witten_bell,katz,kneser_ney,modified_kneser_ney
