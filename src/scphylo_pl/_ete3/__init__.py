"""Rendering trees with ete3: what to draw is worked out here, and another process draws it."""

from scphylo_pl._ete3.entry import ete3

__all__ = ["ete3"]
