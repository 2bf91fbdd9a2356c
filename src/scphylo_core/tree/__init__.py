"""The Tree: its arrays and traversals, Newick and ete3, reshaping, and splits."""

from scphylo_core.tree.rooted import Tree

__all__ = ["Tree"]
