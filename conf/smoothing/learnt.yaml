name: learnt # for the program learnt_smoothing, and not for ngram
