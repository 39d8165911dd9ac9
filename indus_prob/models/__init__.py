"""The contract that every model keeps, its results, the registry of families, and model files."""
