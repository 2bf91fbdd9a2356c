"""Clones: cutting them from a tree, describing them, and finding stored ones."""
