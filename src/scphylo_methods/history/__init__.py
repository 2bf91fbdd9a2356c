"""A tumour's history: its ancestors, the fewest events that lead to its cells, and their names."""
