"""Families that users write as Pyro programs: a prior that returns a distribution over texts."""
