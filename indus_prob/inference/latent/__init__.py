"""The differentiable engines: forward passes for chains and HMMs, and the inside pass for grammars."""
