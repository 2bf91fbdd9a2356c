"""Figures of clones over time and across sites."""
