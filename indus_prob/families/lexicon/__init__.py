"""Word segmentation with a hierarchical Pitman-Yor bigram of words (Goldwater et al. 2009; Mochihashi et al. 2009)."""
