"""The engine of models with hidden structure: the forward and inside passes."""
