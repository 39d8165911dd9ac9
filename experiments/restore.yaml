# Batch restoration in shards, which are merged in order. `indus-prob restore --shards N` runs this.
study: restore
headline: null
unused: [model, smoothing]
restore:
  input: ???
  shards: 1
  shard: 0
  model: null
  top: 5
  candidates: null
  doubt_weight: 0.5
  loss_prior: null
  coverage: null
  calibration: null
  evidence: null
  interval: null
  samples: 0
  memory: null
  if_lost: false
  lone_edges: false # with if_lost, assume a loss only where it would be a text's one gap
  as_written: false
  group: null
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      restore.shard: range(${restore.shards})
