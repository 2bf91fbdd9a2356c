"""Markers in, Result out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from scphylo_core.mcmc.sampling import LEAST_AGREEMENT
from scphylo_core.runtime.errors import ConvergenceWarning, warn
from scphylo_core.tree.splits import Topology, chain_agreement, split_supports, transfer_supports
from scphylo_sitka.cell_tree import cell_tree, roles
from scphylo_sitka.clone_tree import clone_tree
from scphylo_sitka.model.chain import TRACED
from scphylo_sitka.model.rates import FN, FP
from scphylo_sitka.model.sampling import Draws
from scphylo_sitka.options import Options
from scphylo_sitka.placing import MOST_FITTED, with_all_cells
from scphylo_sitka.posterior import Run, sample_posterior
from scphylo_sitka.refine.sites import describe_sites
from scphylo_sitka.summary import annotate
from scphylo_tl.plugin import Bins, Markers, Result

# Scans of burn-in before a refinement. The start has the large clades, and more scans make no better tree in the end.
_BEFORE_REFINING = 6
# A scan costs the square of the markers, so beyond this many there are fewer of those.
_MANY_MARKERS = 1500


def fit(cells: Sequence[str], markers: Markers, bins: Bins | None, options: Options, run: Run) -> Result:
    """Sample the posterior and summarise it. Markers that were made from states on `bins` then refine the tree."""
    all_markers, markers = markers, markers.select(roles(markers)[0]) if options.resolves else markers
    if not any(((column == 1).any() and (column == 0).any()) for column in markers.matrix.T):
        warn(
            "No marker varies between the cells, so the tree has no branches among them. If they should "
            "differ, check the layer, or keep rarer markers with `sp.pp.markers(adata, min_fraction=...)`."
        )
    rows, fitted_cells = np.arange(len(cells)), cells
    sites = None if bins is None or options.published or options.resolves else describe_sites(markers, bins, run.n_jobs)
    if sites and len(cells) > MOST_FITTED:
        rows = np.sort(run.random.choice(rows, MOST_FITTED, replace=False))
        fitted_cells, markers = pd.Index(cells)[rows], replace(markers, matrix=markers.matrix[rows])
    weights = sites.for_sampling if sites else markers.table["weight"].to_numpy()
    if (sites or (options.resolves and markers.jitter)) and options.burn_in is None:
        options = replace(options, burn_in=round(_BEFORE_REFINING * min(1, _MANY_MARKERS / max(1, len(weights))) ** 2))
    found = sample_posterior(fitted_cells, markers, weights, options, run)

    rates = found.draws.rates.mean(axis=(0, 1))
    # Lacking a flipped marker is what the model took for having it.
    fp_rate, fn_rate = np.where(found.flipped, rates[::-1], rates)[[FP, FN]]
    markers = replace(markers, table=markers.table.assign(fp_rate=fp_rate, fn_rate=fn_rate))
    if sites:
        refined = clone_tree(found, markers, sites, run)
        tree, refits = refined.tree, refined.refits
        # What chains make of noise is no part of this tree, so their refits are compared instead.
        chains = [[one.tree, other.tree] for one, other in zip(refits[::2], refits[1::2], strict=True)]
    elif options.resolves:
        tree, chains = cell_tree(found, all_markers, bins, run), _thinned(found.draws)
    else:
        tree, chains = annotate(found.fitted, markers, found.flipped, found.carried, found.root), _thinned(found.draws)
        tree = tree.replace(supports=transfer_supports(Topology(tree.parent, tree.cell_nodes), found.compared))
    exact = split_supports(Topology(tree.parent, tree.cell_nodes), found.sampled)
    result = Result(
        tree=tree,
        obs={} if markers.scales is None else {"scale": markers.scales},
        obsm={
            "markers": markers.matrix,
            "posterior": found.carried.astype(np.float16),
            "draws": np.column_stack([draw.cell_nodes for draw in found.sampled]),
        },
        tables={"markers": markers.table, "supports": pd.DataFrame({"exact": exact})},
        traces=dict(zip(TRACED, np.moveaxis(found.draws.traces, 2, 0), strict=True)),
        uns={
            "length_unit": "events",
            "jitter": markers.jitter,
            "burn_in": found.draws.burn_in,
            "agreement": check_agreement(chains[: options.n_chains], len(rows)),
            "draw_parents": np.concatenate(found.draws.parents),
            "draw_roots": found.roots,
        },
    )
    return result if len(rows) == len(cells) else with_all_cells(result, refined, rows, cells, all_markers, run)


def _thinned(draws: Draws) -> list[list[Topology]]:
    """About five trees of each chain."""
    some = slice(None, None, 1 + draws.parents.shape[1] // 5)
    return [
        list(map(Topology, *chain)) for chain in zip(draws.parents[:, some], draws.cell_nodes[:, some], strict=True)
    ]


def check_agreement(chains: list[list[Topology]], n_cells: int) -> float:
    """The agreement of the chains about large clades, with a warning if it is low."""
    agreement = chain_agreement(chains, n_cells)
    if agreement < LEAST_AGREEMENT:
        warn(
            f"The chains disagree about large clades (agreement {agreement:.2f}), so another seed may give "
            "another tree. Run more chains for longer, as with `n_chains=8, burn_in=500`, remove noisy cells, "
            "and trust only the clades that recur. `sp.get.diagnostics` has the details.",
            ConvergenceWarning,
        )
    return agreement
