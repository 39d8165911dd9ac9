"""The hierarchical Pitman-Yor n-gram model (Teh 2006)."""
