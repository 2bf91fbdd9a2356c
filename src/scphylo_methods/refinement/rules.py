"""The constants that decide which branches a refined tree keeps."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BranchRules:
    """The constants of the refinement, which are stored with each result. `docs/sitka.md` has the formulas.

    Attributes
    ----------
    prior_errors, prior_cells
        The prior of each error rate is as strong as having seen this many errors among this many cells.
    background_cells
        The cells beside a clade are joined by this many imagined cells, which err at the marker's usual rate.
    reach
        A change point is hardly ever called further from its place than this many times the sample's jitter.
    stray_share
        Cells beside a clade are few if they number less than this many times the errors that one marker has in it.
    stray_deviations
        If the branch has a long change, they must also number less than this many standard deviations of the errors
        that one marker has in the whole sample.
    stray_distance
        Few cells are strays if the branch has fewer changes than this many times the errors of one of them.
    rounds
        How often the cells are placed afresh and the tree is pruned again.
    refits
        How often the cells are split into two halves to estimate the supports.
    most_fitted
        The most cells that are fitted. The others of a larger sample are placed on the finished tree.
    """

    prior_errors: float = 0.2
    prior_cells: float = 4.0
    background_cells: float = 100.0
    reach: int = 2
    stray_share: float = 8.0
    stray_deviations: float = 1.6
    stray_distance: float = 2.0
    rounds: int = 2
    refits: int = 4
    most_fitted: int = 8000
