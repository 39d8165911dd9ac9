r"""ARPA files, the text format of backoff models that SRILM, KenLM and IRSTLM all read and write.

After `\\data\\` a header gives the number of n-grams of each order. Each order then has a section, with a line for each
n-gram: its log10 probability, its words, and perhaps its log10 backoff weight. `\\end\\` closes the file.
"""
