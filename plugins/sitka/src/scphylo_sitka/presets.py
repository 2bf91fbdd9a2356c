"""What each preset of sitka does, from markers to a Result.

Each takes the names of the `cells`, which are the rows of `markers`.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from scphylo.plugin import Bins, BranchRules, Markers, RefinedTree, Result, Tree, describe_sites
from scphylo_core.numerics.arrays import Ints
from scphylo_core.tree.splits import Topology, transfer_supports
from scphylo_sitka import run_lengths
from scphylo_sitka.backbone import Backbone
from scphylo_sitka.cell_tree import cell_tree, marker_roles
from scphylo_sitka.options import PRESETS, Options, Run
from scphylo_sitka.placing import place_all_cells, with_all_cells
from scphylo_sitka.posterior import Posterior, refine_consensus, sample_posterior
from scphylo_sitka.result import as_result
from scphylo_sitka.run_lengths import RunLength
from scphylo_sitka.summary import collapsed_tree
from scphylo_sitka.weights import sampling_weights

_RULES = BranchRules()


def paper_preset(cells: Sequence[str], markers: Markers, options: Options, run: Run) -> Result:
    """`preset="paper"`: the sampler, and the consensus of its trees."""
    return _fit_consensus(cells, markers, options, run_lengths.PAPER, run)


def clone_preset(cells: Sequence[str], markers: Markers, bins: Bins | None, options: Options, run: Run) -> Result:
    """`preset="clone"`: the sampler, followed by the refinement that `sp.tl.refine_tree` gives to any tree.

    `bins` is None unless the markers were made from copy numbers.
    """
    fit = None if bins is None else _sample_and_refine(cells, markers, bins, options, run)
    if fit is None:
        # The refinement has to know where each marker lies in the genome.
        return _fit_consensus(cells, markers, options, run_lengths.CLONE, run)

    # What the chains make of noise is no part of this tree, so their refits are compared instead.
    compared = _refits_by_start(fit.refined)[: options.n_chains]
    result = as_result(fit.refined.tree, fit.posterior, fit.markers, compared)
    result = replace(result, uns={**result.uns, "rules": asdict(_RULES)})
    if len(fit.rows) < len(cells):
        return with_all_cells(result, fit.refined, fit.rows, cells, markers, run)
    return result


def cell_preset(
    cells: Sequence[str], markers: Markers, backbone: Backbone | None, options: Options, run: Run
) -> Result:
    """`preset="cell"`: the sampler, followed by a search for the best binary tree, which starts from any `backbone`."""
    roles = marker_roles(markers)
    sampled_markers = markers.select(roles.is_sampled)
    length = run_lengths.before_resolving(len(cells), len(sampled_markers.table), is_noisy=markers.jitter > 0)
    posterior = sample_posterior(cells, sampled_markers, options, length, run)
    tree = cell_tree(posterior, markers, roles, backbone, run)
    return as_result(tree, posterior, sampled_markers, posterior.few_trees_by_chain())


def fit_backbone(cells: Sequence[str], markers: Markers, bins: Bins, run: Run) -> Backbone | None:
    """The tree of `preset="clone"` from that preset's `markers`, with its refits; None if it cannot be refined."""
    # The checkpoint holds the main chains, so these must not write to it.
    fit = _sample_and_refine(cells, markers, bins, PRESETS["clone"], run._replace(checkpoint=None))
    if fit is None:
        return None
    cell_nodes = place_all_cells(fit.refined, fit.rows, markers, run)
    refits = []
    for refit in fit.refined.refits:
        refit_nodes = np.full(len(cells), -1)
        refit_nodes[fit.rows] = refit.fitted.cell_nodes
        refits.append(Topology(refit.tree.parent, refit_nodes))
    return Backbone(Tree(fit.refined.tree.parent, cells, cell_nodes), refits)


class _RefinedFit(NamedTuple):
    """The `rows` of the cells that were fitted, their `markers`, the sampler's `posterior`, and the `refined` tree."""

    rows: Ints
    markers: Markers
    posterior: Posterior
    refined: RefinedTree


def _sample_and_refine(
    cells: Sequence[str], markers: Markers, bins: Bins, options: Options, run: Run
) -> _RefinedFit | None:
    """Sample trees of all cells, or of a random part of a large sample, and refine their consensus.

    Returns None if the markers have no places in the genome.
    """
    sites = describe_sites(markers, bins, _RULES)
    if sites is None:
        return None
    rows = np.arange(len(cells))
    if len(cells) > _RULES.most_fitted:
        rows = np.sort(run.random.choice(rows, _RULES.most_fitted, replace=False))
    fitted_markers = markers.of_cells(rows)
    fitted_cells = [cells[row] for row in rows.tolist()]

    weights = sampling_weights(sites, len(cells))
    length = run_lengths.before_refining(len(markers.table))
    posterior = sample_posterior(fitted_cells, fitted_markers, options, length, run, weights=weights)
    refined = refine_consensus(posterior, fitted_markers, sites, _RULES, run)
    return _RefinedFit(rows, fitted_markers, posterior, refined)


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
