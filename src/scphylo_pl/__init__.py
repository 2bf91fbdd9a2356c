"""Plots."""

from scphylo_pl._heatmap import heatmap
from scphylo_pl._tree import tree

__all__ = ["heatmap", "tree"]
