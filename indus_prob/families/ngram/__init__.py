"""N-gram chains: count, smooth, and compile to an automaton."""
