family: lexicon
longest: 10
chains: 8
sweeps: 30
seed: ${seed}
