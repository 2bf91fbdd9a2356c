"""A binary tree of cells from point mutations, with each entry weighed by its reads."""
