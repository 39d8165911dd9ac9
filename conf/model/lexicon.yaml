family: lexicon
longest: 10
chains: 4
sweeps: 60
seed: ${seed}
