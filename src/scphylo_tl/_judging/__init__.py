"""Tools that judge a tree, its clones or a sequencing design."""
