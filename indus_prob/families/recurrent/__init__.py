"""The `recurrent` family: GRU language models with tied embeddings."""
