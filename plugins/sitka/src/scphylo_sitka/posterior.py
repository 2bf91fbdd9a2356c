"""The posterior of the published model, and the one tree that sums it up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scphylo.plugin import ExecutorLike, Markers, Tree
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.phylo.insertion import greedy_consensus
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree.splits import Topology
from scphylo_sitka.model.chain import Model
from scphylo_sitka.model.evidence import build_evidence
from scphylo_sitka.model.marginals import closest_draw, marginals
from scphylo_sitka.model.sampling import Draws, sample
from scphylo_sitka.options import Options


class Run(NamedTuple):
    """Where random numbers come from, and where the chains run and are saved."""

    random: np.random.Generator
    n_jobs: int | None
    executor: ExecutorLike | None
    checkpoint: PathLike | None


@dataclass(frozen=True)
class Posterior:
    """What the chains found.

    Attributes
    ----------
    fitted
        The consensus, in which node i is marker i.
    root, roots
        The node of the normal genome in the consensus, and in each of `sampled`.
    sampled
        The retained trees of all chains, without the normal genome.
    flipped
        Whether the model tracked each marker's absence.
    carried
        Cells by markers: the probability of having each.
    """

    draws: Draws
    fitted: Tree
    root: int
    roots: Ints
    sampled: list[Topology]
    flipped: Bools
    carried: Floats

    @property
    def consensus(self) -> Tree:
        """The consensus, rooted at the normal genome."""
        return self.fitted.reroot(self.root)

    @property
    def compared(self) -> list[Topology]:
        """About twenty of the retained trees, against which transfer supports are taken."""
        return self.sampled[:: 1 + len(self.sampled) // 20]

    @property
    def thinned_chains(self) -> list[list[Topology]]:
        """For each chain, about five of its retained trees."""
        some = slice(None, None, 1 + self.draws.parents.shape[1] // 5)
        chains = zip(self.draws.parents[:, some], self.draws.cell_nodes[:, some], strict=True)
        return [list(map(Topology, parents, cell_nodes)) for parents, cell_nodes in chains]

    def rooted_draws(self, n_draws: int) -> list[Topology]:
        """Evenly spaced retained trees: with as many chains, the last of each."""
        ends = np.ceil(np.linspace(0, len(self.sampled), n_draws + 1)[1:]).astype(int) - 1
        trees = (
            Tree(self.sampled[end].parent, self.fitted.cells, self.sampled[end].cell_nodes).reroot(int(self.roots[end]))
            for end in ends
        )
        return [Topology(tree.parent, tree.cell_nodes) for tree in trees]


def sample_posterior(cells: Sequence[str], markers: Markers, weights: Floats, options: Options, run: Run) -> Posterior:
    """Run the chains, with each marker's log-likelihood multiplied by its weight.

    Beyond the published method, each marker is tracked by its rarer value, which leaves the tree
    unrooted. The normal genome joins as one more cell, and its node becomes the root.
    """
    observed = markers.matrix
    n_cells = len(cells)
    is_common = np.count_nonzero(observed == 1, axis=0) > np.count_nonzero(observed == 0, axis=0)
    flipped = is_common & (not options.published)
    if not options.published:
        observed = np.vstack([observed, markers.table["normal"].to_numpy(np.int8)])
    evidence = build_evidence(observed, weights, flipped)
    del observed
    draws = sample(
        Model(evidence, options.errors == "global", options.fp_bound, options.fn_bound, options.published),
        n_chains=options.n_chains,
        n_temperatures=options.n_temperatures,
        burn_in=options.burn_in,
        n_draws=options.n_draws,
        thin=options.thin,
        rng=run.random,
        n_jobs=run.n_jobs,
        executor=run.executor,
        checkpoint=run.checkpoint,
    )
    parents, cell_nodes = draws.pooled()
    shares = marginals(parents, cell_nodes, run.n_jobs)
    if options.estimator == "trace":
        closest = closest_draw(parents, cell_nodes, shares)
        parent = parents[closest]
        cell_node = cell_nodes[closest]
    else:
        parent, cell_node = greedy_consensus(shares)
    fitted = Tree(parent, cells, cell_node[:n_cells])
    return Posterior(
        draws=draws,
        fitted=fitted,
        root=fitted.root if options.published else int(cell_node[-1]),
        roots=np.full(len(parents), fitted.root) if options.published else cell_nodes[:, -1],
        sampled=[Topology(*draw) for draw in zip(parents, cell_nodes[:, :n_cells], strict=True)],
        flipped=flipped,
        carried=np.subtract(1, shares, out=shares, where=flipped)[:n_cells],
    )
