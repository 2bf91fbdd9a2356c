"""The options of a fit, and what each preset settles."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scphylo.plugin import ExecutorLike
from scphylo_core.runtime.files import PathLike
from scphylo_sitka.run_lengths import RunLength


@dataclass(frozen=True)
class Options:
    """The arguments of `sp.tl.sitka` that shape the sampling, with those of the preset where the user gave none.

    `is_published` asks for the model and the moves of the paper. `burn_in`, `n_draws` and `thin` are None unless the
    user gave them, as their defaults depend on the data.
    """

    errors: str
    fp_bound: float
    fn_bound: float
    is_published: bool = False
    n_chains: int = 4
    n_temperatures: int = 1
    estimator: str = "greedy"
    burn_in: int | None = None
    n_draws: int | None = None
    thin: int | None = None

    def run_length(self, default: RunLength) -> RunLength:
        """The length of each chain: what the user asked for, and otherwise the `default`."""
        return RunLength(
            burn_in=default.burn_in if self.burn_in is None else self.burn_in,
            n_draws=default.n_draws if self.n_draws is None else self.n_draws,
            thin=default.thin if self.thin is None else self.thin,
        )


PRESETS = {
    "clone": Options(errors="marker", fp_bound=0.5, fn_bound=0.5),
    "cell": Options(errors="marker", fp_bound=0.5, fn_bound=0.5),
    "paper": Options(errors="global", fp_bound=0.1, fn_bound=0.5, is_published=True),
}


class Run(NamedTuple):
    """Where random numbers come from, and where the chains run and are saved."""

    random: np.random.Generator
    n_jobs: int | None
    executor: ExecutorLike | None
    checkpoint: PathLike | None
