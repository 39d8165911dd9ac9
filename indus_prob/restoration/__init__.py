"""Batch restoration and scoring: one request, from a stream of texts to rows in a file."""
