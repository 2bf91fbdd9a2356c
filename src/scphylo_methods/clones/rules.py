"""The constants that decide how a tree is cut into clones."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CloneRules:
    """The constants of the cutting, which are stored with each result. `docs/history.md` explains them.

    Attributes
    ----------
    noise_cells
        A cut must remove as much variance as this many cells hold within their groups.
    major_share
        To make a major clone, it must also remove this share of the variance that was left.
    clone_share
        The share of the cells in the smallest major clone.
    side_share
        A side clade is large from this share of its piece. The piece is split if less than this share lies elsewhere.
    least_correlation
        The median correlation of a clone's cells with the mean of its other cells, below which it is no clone.
    most_clones, most_subclones
        The most that are made unasked. There are no more distinct colours, and a reader cannot follow more.
    """

    noise_cells: float = 6.0
    major_share: float = 0.03
    clone_share: float = 0.01
    side_share: float = 0.25
    least_correlation: float = 0.5
    most_clones: int = 20
    most_subclones: int = 40
