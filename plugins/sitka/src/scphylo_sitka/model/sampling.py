"""Running the chains: burn-in until they settle, then the draws."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from scphylo.plugin import ChainRunner, draw_samples
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_sitka.model.chain import Chain, Model
from scphylo_sitka.options import Run
from scphylo_sitka.run_lengths import RunLength


@dataclass(frozen=True)
class Draws:
    """What the chains retained.

    Attributes
    ----------
    parents
        Chains by draws by nodes: each node's parent.
    cell_nodes
        Chains by draws by cells: each cell's node.
    rates
        Chains by draws by kinds of error (FP, FN) by markers.
    traces
        Chains by scans after burn-in by the quantities `TRACED`.
    burn_in
        The scans that were discarded.
    """

    parents: Ints
    cell_nodes: Ints
    rates: Floats
    traces: Floats
    burn_in: int

    @property
    def pooled_parents(self) -> Ints:
        """Each node's parent, as the draws of all chains by nodes."""
        return self.parents.reshape(-1, self.parents.shape[-1])

    @property
    def pooled_cell_nodes(self) -> Ints:
        """Each cell's node, as the draws of all chains by cells."""
        return self.cell_nodes.reshape(-1, self.cell_nodes.shape[-1])


def sample(model: Model, length: RunLength, run: Run, *, n_chains: int, n_temperatures: int) -> Draws:
    """Draws from the posterior of `model`, by independent chains."""
    seeds = run.random.integers(2**63, size=n_chains)
    chains = [Chain(np.random.default_rng(seed), n_temperatures) for seed in seeds]
    runner = ChainRunner(partial(Chain.step, model=model), chains, run.n_jobs, run.executor, run.checkpoint)
    chains = draw_samples(runner, "sitka", burn_in=length.burn_in, n_draws=length.n_draws, thin=length.thin)
    return Draws(
        parents=np.array([[draw.parent for draw in chain.draws] for chain in chains]),
        cell_nodes=np.array([[draw.cell_nodes for draw in chain.draws] for chain in chains]),
        rates=np.array([[draw.rates for draw in chain.draws] for chain in chains]),
        traces=np.array([chain.trace for chain in chains]),
        burn_in=chains[0].burn_in,
    )
