"""The checked arguments of :func:`~scphylo.tl.panel_tree`, as the model takes them."""

from dataclasses import dataclass

import numpy as np

from scphylo.plugin import ExecutorLike
from scphylo_core.runtime.files import PathLike


@dataclass(frozen=True)
class Settings:
    """The arguments that shape the model.

    Attributes
    ----------
    is_ternary
        Whether a site can be homozygous.
    errors
        `"site"`, `"global"` or `"fixed"`: how the error rates are learnt.
    fp, fn
        The prior rates of false positives and false negatives.
    doublet_rate
        The prior share of doublets; 0 for a model without doublets.
    """

    is_ternary: bool
    errors: str
    fp: float
    fn: float
    doublet_rate: float


@dataclass(frozen=True, kw_only=True)
class Run:
    """The arguments that say how many searches run and where, and how many partitions are drawn from each."""

    n_searches: int
    n_draws: int
    random: np.random.Generator
    n_jobs: int | None
    executor: ExecutorLike | None
    checkpoint: PathLike | None
