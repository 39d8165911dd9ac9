"""The engine of n-gram chains: a backoff automaton, and exact restoration under it."""
