"""An adaptor grammar of words: a text is a row of words, each of which depends on the one before."""
