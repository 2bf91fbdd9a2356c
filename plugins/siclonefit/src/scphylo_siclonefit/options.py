"""The checked arguments of :func:`~scphylo.tl.siclonefit`, as the published model takes them."""

from dataclasses import dataclass

import numpy as np

from scphylo.plugin import ExecutorLike
from scphylo_core.runtime.files import PathLike


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments that shape the model.

    Attributes
    ----------
    n_states
        The genotypes that a site can have: 2 in the binary model, and 3 in the ternary one.
    read_model
        `"mixture"` or `"binomial"`; only reads use it.
    errors
        `"global"`, `"site"` or `"fixed"`: how the error rates are learnt.
    fp, fn
        The prior mean rates of false positives and false negatives.
    doublet_rate
        The prior mean share of doublets; 0 for a model without doublets.
    """

    n_states: int
    read_model: str
    errors: str
    fp: float
    fn: float
    doublet_rate: float


@dataclass(frozen=True, kw_only=True)
class Run:
    """The arguments that say how long the chains run, and where."""

    n_chains: int
    burn_in: int | None
    n_draws: int
    thin: int
    random: np.random.Generator
    n_jobs: int | None
    executor: ExecutorLike | None
    checkpoint: PathLike | None
