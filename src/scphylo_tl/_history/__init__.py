"""Tools that add to any tree: clones, ancestors, and new cells or markers."""
