"""What follows directly from copy-number states: each cell's ploidy, quality and profile."""
