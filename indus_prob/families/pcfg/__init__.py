"""Probabilistic context-free grammars: learnt from a corpus, or written by the user and refined."""
