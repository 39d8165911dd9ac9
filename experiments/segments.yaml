# The recurring groups of signs, and texts cut into them.
defaults:
  - override /smoothing: modified_kneser_ney

study: segments
headline: mean_segment_signs
segments:
  # lexicon, or threshold, which is the default if you set the keys that only it reads.
  method: ${indus_prob.if_set:[model,smoothing,segments.threshold_bits],threshold,lexicon}
  lexicon: {} # its options, as in +segments.lexicon.sweeps=100
  controls: true # learn a lexicon under another seed, and some from shuffled texts
  triple_controls: 5 # how many of those keep the corpus's triples; one more keeps only its pairs
  threshold_bits: 1.0 # cut where what comes before does not even double the next sign's probability
