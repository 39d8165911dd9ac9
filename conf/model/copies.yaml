family: copies
base: {family: ngram, order: 3, smoothing: modified_kneser_ney}
discount: null # null learns it
concentration: null
by: null # a column of metadata, such as object_type
seed: ${seed}
