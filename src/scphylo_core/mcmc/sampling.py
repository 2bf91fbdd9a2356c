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
_SCANS_PER_ROUND = 10
# Scans after which burn-in ends although the likelihood still climbs, so that every call ends.
_MAX_BURN_IN = 500
# A rise of the log-likelihood by less than this share of its size is too small to wait for.
_NEGLIGIBLE_RISE = 1e-3
# A chain's first step finds its start, and is no scan.
_START_STEPS = 1


@dataclass(kw_only=True)
class Recorder:
    """The base class of a chain's state, with what :func:`draw_samples` needs to steer the run.

    A chain's first step finds a start. Each later step is one scan, and must add a row to `trace`.

    Attributes
    ----------
    trace
        One row for each scan of the present phase: the log-likelihood first, and then any other quantities.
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
    """Raise an error unless these are valid counts. `burn_in` may be 0, and it and `thin` may be None."""
    check_count("n_chains", n_chains)
    if burn_in is not None:
        check_count("burn_in", burn_in, least=0)
    check_count("n_draws", n_draws)
    if thin is not None:
        check_count("thin", thin)


def draw_samples(
    runner: ChainRunner[Chain], name: str, *, burn_in: int | None, n_draws: int, thin: int, least_rounds: int = 2
) -> list[Chain]:
    """Run the chains through burn-in and sampling, and return their final states.

    Every decision follows from the chains' states, so a run that is resumed from a checkpoint makes the same ones.

    Parameters
    ----------
    runner
        The chains, whose states derive from :class:`Recorder`. Their step must keep a draw whenever `is_due` is true.
    name
        The method's name, for progress bars and warnings.
    burn_in
        The number of scans to discard. With None, burn-in lasts until the likelihood levels off.
    n_draws
        The number of draws that each chain keeps.
    thin
        The number of scans from one draw to the next.
    least_rounds
        With `burn_in=None`, burn-in takes at least this many rounds of ten scans.
    """
    runner.resume((burn_in, n_draws, thin))
    is_burning_in = not runner.chains[0].keep_every
    if is_burning_in:
        _run_burn_in(runner, name, burn_in, least_rounds)
        for chain in runner.chains:
            chain.burn_in = len(chain.trace)
            chain.trace = []
            chain.keep_every = thin

    goal = _START_STEPS + runner.chains[0].burn_in + n_draws * thin
    with runner.phase(f"{name}: sampling", goal):
        runner.advance_to(goal)
    return runner.chains


def _run_burn_in(runner: ChainRunner[Chain], name: str, burn_in: int | None, least_rounds: int) -> None:
    """Advance the chains by `burn_in` scans, or if that is None, round by round until they have settled."""
    is_adaptive = burn_in is None
    n_scans = least_rounds * _SCANS_PER_ROUND if burn_in is None else burn_in
    goal = _START_STEPS + n_scans
    with runner.phase(f"{name}: burn-in", None if is_adaptive else goal):
        while True:
            runner.advance_to(goal)
            # A resumed run may be past this goal, in which case its chains had not settled there.
            is_at_goal = runner.n_taken == goal
            if is_at_goal and (not is_adaptive or has_settled(_log_likelihoods(runner.chains))):
                break
            goal += _SCANS_PER_ROUND

    if is_adaptive and _is_rising(_log_likelihoods(runner.chains)):
        warn(
            f"The likelihood of {name} still rose after {_MAX_BURN_IN} scans, so the result may be unfinished. "
            "Give a longer `burn_in`.",
            ConvergenceWarning,
        )


def _log_likelihoods(chains: list[Chain]) -> Floats:
    """Return the first quantity of the chains' traces, which is the log-likelihood, shape (n_chains, n_scans)."""
    traces = np.array([chain.trace for chain in chains])
    return traces[..., 0]


def has_settled(log_likelihood: Floats) -> bool:
    """Return whether burn-in is over, because the chains have levelled off or have taken 500 scans.

    `log_likelihood` has the shape (n_chains, n_scans).
    """
    n_scans = log_likelihood.shape[1]
    return not _is_rising(log_likelihood) or n_scans >= _MAX_BURN_IN


def _is_rising(log_likelihood: Floats) -> bool:
    """Return whether the last third of the scans lies above the third before, by more than noise and than matters."""
    n_scans = log_likelihood.shape[1]
    window = max(_SCANS_PER_ROUND, n_scans // 3)
    earlier = log_likelihood[:, -2 * window : -window]
    latest = log_likelihood[:, -window:]

    rise = latest.mean() - earlier.mean()
    noise = np.diff(latest, axis=1).std()
    negligible_rise = _NEGLIGIBLE_RISE * abs(latest.mean())
    # A rise of NaN, as from a log-likelihood that is still infinite, is not level.
    is_level = rise <= max(noise, negligible_rise)
    return not is_level
