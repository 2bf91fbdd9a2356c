"""Finding and checking what a tool is given: states, genotypes, reads and trees."""
