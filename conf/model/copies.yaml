family: copies
base: {family: ngram, order: 3, smoothing: modified_kneser_ney}
discount: null # null learns it
concentration: null
seed: ${seed}
