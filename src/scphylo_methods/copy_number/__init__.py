"""What follows from copy-number states: ploidy, quality, profiles and markers."""
