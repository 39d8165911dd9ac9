"""ARPA files, which SRILM, KenLM and IRSTLM all read and write."""
