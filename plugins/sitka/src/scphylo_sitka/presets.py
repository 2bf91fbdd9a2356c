"""What each preset of sitka does, from markers to a Result."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from scphylo.plugin import Bins, BranchRules, Markers, Result, describe_sites, refine_tree
from scphylo_core.tree.splits import Topology, transfer_supports
from scphylo_sitka.cell_tree import cell_tree, roles
from scphylo_sitka.options import Options
from scphylo_sitka.placing import with_all_cells
from scphylo_sitka.posterior import Run, sample_posterior
from scphylo_sitka.result import as_result
from scphylo_sitka.summary import annotate
from scphylo_sitka.weights import sampling_weights

# Scans of burn-in before a refinement. The start has the large clades, and more scans make no better tree in the end.
_BEFORE_REFINING = 6
# A scan costs the square of the markers, so beyond this many there are fewer of those.
_MANY_MARKERS = 1500


def consensus_preset(cells: Sequence[str], markers: Markers, bins: Bins | None, options: Options, run: Run) -> Result:
    """`preset="paper"`: the sampler, and the consensus of its trees."""
    posterior = sample_posterior(cells, markers, markers.table["weight"].to_numpy(), options, run)
    tree = annotate(posterior.fitted, markers, posterior.flipped, posterior.carried, posterior.root)
    supports = transfer_supports(Topology(tree.parent, tree.cell_nodes), posterior.compared)
    return as_result(tree.replace(supports=supports), posterior, markers, posterior.thinned_chains)


def clone_preset(cells: Sequence[str], markers: Markers, bins: Bins | None, options: Options, run: Run) -> Result:
    """`preset="clone"`: the sampler, followed by the refinement that `sp.tl.refine_tree` gives to any tree."""
    rules = BranchRules()
    sites = None if bins is None else describe_sites(markers, bins, rules)
    if sites is None:
        # The refinement has to know where each marker lies in the genome.
        return consensus_preset(cells, markers, bins, options, run)
    rows = np.arange(len(cells))
    if len(cells) > rules.most_fitted:
        rows = np.sort(run.random.choice(rows, rules.most_fitted, replace=False))
    fitted = markers.of_cells(rows)
    fitted_cells = [cells[row] for row in rows.tolist()]

    weights = sampling_weights(sites, len(cells))
    posterior = sample_posterior(fitted_cells, fitted, weights, _with_short_burn_in(options, markers), run)
    starts = posterior.rooted_draws(rules.refits)
    refined = refine_tree(posterior.consensus, fitted, sites, rules, run.random, refit_starts=starts, n_jobs=run.n_jobs)

    # What the chains make of noise is no part of this tree, so their refits are compared instead.
    refits = [refit.tree for refit in refined.refits]
    chains = [refits[first : first + 2] for first in range(0, len(refits), 2)]
    result = as_result(refined.tree, posterior, fitted, chains[: options.n_chains])
    result = replace(result, uns={**result.uns, "rules": asdict(rules)})
    return result if len(rows) == len(cells) else with_all_cells(result, refined, rows, cells, markers, run)


def cell_preset(cells: Sequence[str], markers: Markers, bins: Bins | None, options: Options, run: Run) -> Result:
    """`preset="cell"`: the sampler, followed by a search for the best binary tree."""
    sampled = markers.select(roles(markers).is_sampled)
    if markers.jitter:
        options = _with_short_burn_in(options, sampled)
    posterior = sample_posterior(cells, sampled, sampled.table["weight"].to_numpy(), options, run)
    return as_result(cell_tree(posterior, markers, bins, run), posterior, sampled, posterior.thinned_chains)


FITTERS = {"clone": clone_preset, "cell": cell_preset, "paper": consensus_preset}


def _with_short_burn_in(options: Options, markers: Markers) -> Options:
    """The options with the few scans that do before a later search, unless the user has chosen a number."""
    if options.burn_in is not None:
        return options
    affordable = min(1, _MANY_MARKERS / max(1, len(markers.table))) ** 2
    return replace(options, burn_in=round(_BEFORE_REFINING * affordable))
