family: lexicon
longest: 10
chains: 8
sweeps: 30
max_minutes: 10
seed: ${seed}
