"""The hierarchical Pitman-Yor n-gram model (Teh 2006). This is the only code that imports Pyro."""
