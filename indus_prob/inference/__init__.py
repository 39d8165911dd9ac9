"""Dynamic programs over tensors. Nothing here knows a sign's name or how a model was estimated.

Each engine turns a `Lattice` of damaged texts into a `Posterior`: `backoff` for n-gram models, `latent` for HMMs and
grammars, and `search` for any model that can step from sign to sign.

Symbols are `0 .. V - 1` for the signs and `V` for the boundary, which both starts and ends a text. `width` is `V + 1`.
Work is planned in NumPy and done by kernels that read no value back from the device.
"""
