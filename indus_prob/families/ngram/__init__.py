"""N-gram models: count, smooth, and compile to a backoff automaton."""
