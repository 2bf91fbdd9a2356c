"""How long either model runs, and where."""

from dataclasses import dataclass

import numpy as np

from scphylo.plugin import ExecutorLike
from scphylo_core.runtime.files import PathLike


@dataclass(frozen=True)
class Run:
    """The arguments of :func:`~scphylo.tl.siclonefit` that leave the model alone."""

    n_chains: int
    burn_in: int | None
    n_draws: int
    thin: int
    random: np.random.Generator
    n_jobs: int | None
    executor: ExecutorLike | None
    checkpoint: PathLike | None
