"""Running the chains: burn-in until they settle, then the draws."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from scphylo_core.arrays import Floats, Ints
from scphylo_core.chains import ChainRunner
from scphylo_sitka.model.chain import Chain, Model

_ROUND = 10
_MAX_BURN_IN = 500


@dataclass(frozen=True)
class Draws:
    """What the chains retained. The first two axes of each array are chain and draw."""

    parents: Ints
    cell_nodes: Ints
    rates: Floats
    traces: Floats
    burn_in: int

    def pooled(self) -> tuple[Ints, Ints]:
        """`parents` and `cell_nodes` with all chains' draws along one axis."""
        return np.concatenate(self.parents), np.concatenate(self.cell_nodes)


def sample(
    model: Model,
    *,
    n_chains: int,
    n_temperatures: int,
    burn_in: int | None,
    n_draws: int,
    thin: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    executor: Executor | None,
) -> Draws:
    """Sample the posterior of `model`. With `burn_in=None`, burn-in lasts until the likelihood levels off."""
    chains = [Chain(model, np.random.default_rng(seed), n_temperatures) for seed in rng.integers(2**63, size=n_chains)]
    runner = ChainRunner(Chain.step, chains, n_jobs, executor)
    with runner.phase("sitka: burn-in", None if burn_in is None else 1 + burn_in):
        runner.advance(1 + (2 * _ROUND if burn_in is None else burn_in))
        while burn_in is None and not has_settled(np.array([chain.trace for chain in runner.chains])[..., 0]):
            runner.advance(_ROUND)
    burn_in = len(runner.chains[0].trace)
    for chain in runner.chains:
        chain.trace, chain.keep_every = [], thin
    with runner.phase("sitka: sampling", n_draws * thin):
        runner.advance(n_draws * thin)
    parents, cell_nodes, rates = (
        np.array([[draw[part] for draw in chain.draws] for chain in runner.chains]) for part in range(3)
    )
    return Draws(parents, cell_nodes, rates, np.array([chain.trace for chain in runner.chains]), burn_in)


def has_settled(log_likelihood: Floats) -> bool:
    """Whether the chains (rows) climbed less over their last third than they wobble, or than matters."""
    window = max(_ROUND, log_likelihood.shape[1] // 3)
    before, latest = log_likelihood[:, -2 * window : -window], log_likelihood[:, -window:]
    wobble = np.diff(latest, axis=1).std()
    climb = latest.mean() - before.mean()
    return climb < max(wobble, 1e-3 * abs(latest.mean())) or log_likelihood.shape[1] >= _MAX_BURN_IN
