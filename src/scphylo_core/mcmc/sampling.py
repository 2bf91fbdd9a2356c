"""The course of a sampler's run: burn-in until the chains settle, then the draws."""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from scphylo_core.mcmc.chains import ChainRunner
from scphylo_core.numerics.arrays import Floats
from scphylo_core.runtime.errors import ConvergenceWarning, check_count, warn

# Below this agreement between chains, another seed gives visibly other clades or clones.
LEAST_AGREEMENT = 0.8
# Scans between checks of whether burn-in is over.
_ROUND = 10
# Scans after which burn-in ends although the likelihood still climbs, so that every call ends.
_MAX_BURN_IN = 500


@dataclass(kw_only=True)
class Recorder:
    """What a chain records. Its first step finds a start, and each later one adds a row to `trace`.

    Attributes
    ----------
    trace
        The log-likelihood and any other quantities, at each scan of the present phase.
    keep_every
        Retain the state of every so many scans; 0 during burn-in.
    burn_in
        The scans that burn-in took, once it is over.
    """

    trace: list[tuple[float, ...]] = field(default_factory=list)
    keep_every: int = 0
    burn_in: int = 0

    @property
    def is_due(self) -> bool:
        """Whether the scan just traced is one to retain."""
        return bool(self.keep_every) and len(self.trace) % self.keep_every == 0


Chain = TypeVar("Chain", bound=Recorder)


def check_run_lengths(n_chains: int, burn_in: int | None, n_draws: int, thin: int | None) -> None:
    """Refuse arguments that describe no run."""
    check_count("n_chains", n_chains)
    check_count("burn_in", 0 if burn_in is None else burn_in, 0)
    check_count("n_draws", n_draws)
    check_count("thin", 1 if thin is None else thin)


def draw_samples(
    runner: ChainRunner[Chain], name: str, *, burn_in: int | None, n_draws: int, thin: int, least_rounds: int = 2
) -> list[Chain]:
    """Run the chains to their end. With `burn_in=None`, burn-in lasts until the likelihood levels off.

    Every decision follows from the chains' states, so a resumed run makes the same ones.
    """
    runner.resume((burn_in, n_draws, thin))
    if not runner.chains[0].keep_every:
        goal = 1 + (least_rounds * _ROUND if burn_in is None else burn_in)
        with runner.phase(f"{name}: burn-in", None if burn_in is None else goal):
            while True:
                runner.advance_to(goal)
                if goal == runner.n_taken and (
                    burn_in is not None or has_settled(np.array([chain.trace for chain in runner.chains])[..., 0])
                ):
                    break
                goal += _ROUND
        if burn_in is None and _climbs(np.array([chain.trace for chain in runner.chains])[..., 0]):
            warn(
                f"The likelihood of {name} still rose after {_MAX_BURN_IN} scans, so the result may be unfinished. "
                "Give a longer `burn_in`.",
                ConvergenceWarning,
            )
        for chain in runner.chains:
            chain.burn_in = len(chain.trace)
            chain.trace = []
            chain.keep_every = thin
    goal = 1 + runner.chains[0].burn_in + n_draws * thin
    with runner.phase(f"{name}: sampling", goal):
        runner.advance_to(goal)
    return runner.chains


def has_settled(log_likelihood: Floats) -> bool:
    """Whether burn-in is over for the chains (rows), as they have levelled off or have had their time."""
    return not _climbs(log_likelihood) or log_likelihood.shape[1] >= _MAX_BURN_IN


def _climbs(log_likelihood: Floats) -> bool:
    """Whether the chains climbed more over their last third than they wobble, and than matters."""
    window = max(_ROUND, log_likelihood.shape[1] // 3)
    before = log_likelihood[:, -2 * window : -window]
    latest = log_likelihood[:, -window:]
    wobble = np.diff(latest, axis=1).std()
    climb = latest.mean() - before.mean()
    return not climb <= max(wobble, 1e-3 * abs(latest.mean()))
