"""What each preset of sitka does, from markers to a Result.

Each takes the names of the `cells`, which are the rows of `markers`, and the `bins` if the markers were made from them.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from scphylo.plugin import Bins, BranchRules, Markers, RefinedTree, Result, describe_sites
from scphylo_core.tree.splits import Topology, transfer_supports
from scphylo_sitka import run_lengths
from scphylo_sitka.cell_tree import cell_tree, marker_roles
from scphylo_sitka.options import Options, Run
from scphylo_sitka.placing import with_all_cells
from scphylo_sitka.posterior import refine_consensus, sample_posterior
from scphylo_sitka.result import as_result
from scphylo_sitka.run_lengths import RunLength
from scphylo_sitka.summary import collapsed_tree
from scphylo_sitka.weights import sampling_weights


def paper_preset(cells: Sequence[str], markers: Markers, bins: Bins | None, options: Options, run: Run) -> Result:
    """`preset="paper"`: the sampler, and the consensus of its trees."""
    return _fit_consensus(cells, markers, options, run_lengths.PAPER, run)


def clone_preset(cells: Sequence[str], markers: Markers, bins: Bins | None, options: Options, run: Run) -> Result:
    """`preset="clone"`: the sampler, followed by the refinement that `sp.tl.refine_tree` gives to any tree."""
    rules = BranchRules()
    sites = None if bins is None else describe_sites(markers, bins, rules)
    if sites is None:
        # The refinement has to know where each marker lies in the genome.
        return _fit_consensus(cells, markers, options, run_lengths.CLONE, run)

    fitted_rows = np.arange(len(cells))
    is_large = len(cells) > rules.most_fitted
    if is_large:
        fitted_rows = np.sort(run.random.choice(fitted_rows, rules.most_fitted, replace=False))
    fitted_markers = markers.of_cells(fitted_rows)
    fitted_cells = [cells[row] for row in fitted_rows.tolist()]

    weights = sampling_weights(sites, len(cells))
    length = run_lengths.before_refining(len(markers.table))
    posterior = sample_posterior(fitted_cells, fitted_markers, options, length, run, weights=weights)
    refined = refine_consensus(posterior, fitted_markers, sites, rules, run)

    # What the chains make of noise is no part of this tree, so their refits are compared instead.
    compared = _refits_by_start(refined)[: options.n_chains]
    result = as_result(refined.tree, posterior, fitted_markers, compared)
    result = replace(result, uns={**result.uns, "rules": asdict(rules)})
    if is_large:
        return with_all_cells(result, refined, fitted_rows, cells, markers, run)
    return result


def cell_preset(cells: Sequence[str], markers: Markers, bins: Bins | None, options: Options, run: Run) -> Result:
    """`preset="cell"`: the sampler, followed by a search for the best binary tree."""
    roles = marker_roles(markers)
    sampled_markers = markers.select(roles.is_sampled)
    length = run_lengths.before_resolving(len(cells), len(sampled_markers.table), is_noisy=markers.jitter > 0)
    posterior = sample_posterior(cells, sampled_markers, options, length, run)
    tree = cell_tree(posterior, markers, roles, bins, run)
    return as_result(tree, posterior, sampled_markers, posterior.few_trees_by_chain())


FITTERS = {"clone": clone_preset, "cell": cell_preset, "paper": paper_preset}


def _fit_consensus(cells: Sequence[str], markers: Markers, options: Options, length: RunLength, run: Run) -> Result:
    """The consensus of the sampler's trees, with transfer supports against them, and without any refinement."""
    posterior = sample_posterior(cells, markers, options, length, run)
    tree = collapsed_tree(posterior, markers)
    supports = transfer_supports(Topology(tree.parent, tree.cell_nodes), posterior.few_trees())
    return as_result(tree.replace(supports=supports), posterior, markers, posterior.few_trees_by_chain())


def _refits_by_start(refined: RefinedTree) -> list[list[Topology]]:
    """For each retained tree from which refits started, the trees of its two halves of the cells."""
    trees = [refit.tree for refit in refined.refits]
    return [trees[first : first + 2] for first in range(0, len(trees), 2)]
