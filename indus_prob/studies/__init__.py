"""Experiments: a config in, a report out. Each module named by a `study` key has a function `run`."""
