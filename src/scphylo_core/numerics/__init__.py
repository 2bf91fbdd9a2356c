"""Numbers for kernels: compilation, random streams and arithmetic on logarithms."""
