"""Running the chains: burn-in until they settle, then the draws."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scphylo.plugin import ChainRunner, ExecutorLike, draw_samples
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.files import PathLike
from scphylo_sitka.model.chain import Chain, Model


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
    executor: ExecutorLike | None,
    checkpoint: PathLike | None,
) -> Draws:
    """Sample the posterior of `model`. With `burn_in=None`, burn-in lasts until the likelihood levels off."""
    chains = [Chain(np.random.default_rng(seed), n_temperatures) for seed in rng.integers(2**63, size=n_chains)]
    runner = ChainRunner(partial(Chain.step, model=model), chains, n_jobs, executor, checkpoint)
    chains = draw_samples(runner, "sitka", burn_in=burn_in, n_draws=n_draws, thin=thin)
    parents, cell_nodes, rates = (
        np.array([[draw[part] for draw in chain.draws] for chain in chains]) for part in range(3)
    )
    return Draws(parents, cell_nodes, rates, np.array([chain.trace for chain in chains]), chains[0].burn_in)
