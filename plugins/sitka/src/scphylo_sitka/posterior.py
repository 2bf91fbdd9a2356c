"""The posterior of the published model, and the one tree that sums it up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scphylo.plugin import BranchRules, Markers, RefinedTree, Sites, Tree, refine_tree
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.phylo.insertion import greedy_consensus
from scphylo_core.tree.splits import Topology
from scphylo_sitka.model.chain import Model
from scphylo_sitka.model.marginals import closest_draw, marginals
from scphylo_sitka.model.sampling import Draws, sample
from scphylo_sitka.model.sparse_markers import index_markers
from scphylo_sitka.options import Options, Run
from scphylo_sitka.run_lengths import RunLength

# Comparing trees is costly. So at most this many serve for transfer supports, and this many of each chain for the
# chains' agreement.
_COMPARED_TREES = 20
_COMPARED_PER_CHAIN = 5


@dataclass(frozen=True)
class Posterior:
    """What the chains found.

    Attributes
    ----------
    draws
        All that they retained. Beyond the published method, the normal genome is the last cell in there.
    trees
        The retained trees of all chains, without the normal genome.
    marker_tree
        Their consensus, in which node i is marker i.
    root, tree_roots
        The node of the normal genome in `marker_tree`, and in each of `trees`.
    is_flipped
        Whether the model tracked each marker's absence instead of its presence.
    probabilities
        Cells by markers: the posterior probability that the cell has the marker.
    """

    draws: Draws
    trees: list[Topology]
    marker_tree: Tree
    root: int
    tree_roots: Ints
    is_flipped: Bools
    probabilities: Floats

    def rooted_consensus(self) -> Tree:
        """The consensus, rooted at the normal genome."""
        return self.marker_tree.reroot(self.root)

    def few_trees(self) -> list[Topology]:
        """Evenly spaced retained trees, against which transfer supports are taken."""
        stride = 1 + len(self.trees) // _COMPARED_TREES
        return self.trees[::stride]

    def few_trees_by_chain(self) -> list[list[Topology]]:
        """For each chain, evenly spaced retained trees, from which the chains' agreement is found."""
        n_chains, n_draws, _ = self.draws.parents.shape
        kept = range(0, n_draws, 1 + n_draws // _COMPARED_PER_CHAIN)
        return [
            [Topology(self.draws.parents[chain, draw], self.draws.cell_nodes[chain, draw]) for draw in kept]
            for chain in range(n_chains)
        ]

    def rooted_trees(self, n_trees: int) -> list[Topology]:
        """Evenly spaced retained trees, rooted at the normal genome. With as many chains, they are the last of each."""
        part_ends = np.ceil(np.linspace(0, len(self.trees), n_trees + 1)[1:]).astype(int)
        rooted = []
        for index in part_ends - 1:
            draw = self.trees[index]
            tree = Tree(draw.parent, self.marker_tree.cells, draw.cell_nodes).reroot(int(self.tree_roots[index]))
            rooted.append(Topology(tree.parent, tree.cell_nodes))
        return rooted


def sample_posterior(
    cells: Sequence[str],
    markers: Markers,
    options: Options,
    default_length: RunLength,
    run: Run,
    *,
    weights: Floats | None = None,
) -> Posterior:
    """The posterior from the chains, with each marker's log-likelihood multiplied by its weight: by default, its own.

    Beyond the published method, each marker is tracked by its rarer value, which leaves the tree
    unrooted. The normal genome joins as one more cell, and its node becomes the root.
    """
    if weights is None:
        weights = markers.table["weight"].to_numpy()
    model, is_flipped = _build_model(markers, weights, options)
    length = options.run_length(default_length)
    draws = sample(model, length, run, n_chains=options.n_chains, n_temperatures=options.n_temperatures)
    # The sparse markers are large, and would otherwise be held along with the marginals.
    del model

    parents = draws.pooled_parents
    cell_nodes = draws.pooled_cell_nodes
    probabilities = marginals(parents, cell_nodes, run.n_jobs)
    if options.estimator == "trace":
        closest = closest_draw(parents, cell_nodes, probabilities)
        consensus = Topology(parents[closest], cell_nodes[closest])
    else:
        consensus = Topology(*greedy_consensus(probabilities))
    # A cell that carries a flipped marker lacks the marker itself.
    np.subtract(1, probabilities, out=probabilities, where=is_flipped)

    n_cells = len(cells)
    marker_tree = Tree(consensus.parent, cells, consensus.cell_nodes[:n_cells])
    if options.is_published:
        root = marker_tree.root
        tree_roots = np.full(len(parents), root)
    else:
        root = int(consensus.cell_nodes[-1])
        tree_roots = cell_nodes[:, -1]
    return Posterior(
        draws=draws,
        trees=[Topology(parent, nodes[:n_cells]) for parent, nodes in zip(parents, cell_nodes, strict=True)],
        marker_tree=marker_tree,
        root=root,
        tree_roots=tree_roots,
        is_flipped=is_flipped,
        probabilities=probabilities[:n_cells],
    )


def refine_consensus(posterior: Posterior, markers: Markers, sites: Sites, rules: BranchRules, run: Run) -> RefinedTree:
    """The refinement of the consensus. The refits that give its supports start from retained trees."""
    consensus = posterior.rooted_consensus()
    refit_starts = posterior.rooted_trees(rules.refits)
    return refine_tree(consensus, markers, sites, rules, run.random, refit_starts=refit_starts, n_jobs=run.n_jobs)


def _build_model(markers: Markers, weights: Floats, options: Options) -> tuple[Model, Bools]:
    """The model for the chains, and whether it tracks each marker's absence."""
    calls = markers.matrix
    if options.is_published:
        is_flipped = np.zeros(calls.shape[1], bool)
    else:
        is_flipped = np.count_nonzero(calls == 1, axis=0) > np.count_nonzero(calls == 0, axis=0)
        calls = np.vstack([calls, markers.table["normal"].to_numpy(np.int8)])
    model = Model(
        observed=index_markers(calls, weights, is_flipped),
        shared_rates=options.errors == "global",
        fp_bound=options.fp_bound,
        fn_bound=options.fn_bound,
        published_moves=options.is_published,
    )
    return model, is_flipped
