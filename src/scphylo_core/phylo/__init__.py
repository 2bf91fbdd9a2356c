"""Algorithms on trees: parsimony, joining, insertion, placement and cutting."""
