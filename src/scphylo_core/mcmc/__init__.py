"""Running Markov chains: burn-in, tempering and checkpoints."""
