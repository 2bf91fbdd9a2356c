"""Reducing a tree of cells to the branches that its markers support. `docs/sitka.md` has the model."""
