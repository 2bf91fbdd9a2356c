"""What is stored of a fit: the tree, the posterior, and how well the chains agree."""

import numpy as np
import pandas as pd

from scphylo.plugin import Markers, Result, Tree, warn
from scphylo_core.mcmc.sampling import LEAST_AGREEMENT
from scphylo_core.runtime.errors import ConvergenceWarning
from scphylo_core.tree.splits import Topology, chain_agreement, split_supports
from scphylo_sitka.model.chain import TRACED
from scphylo_sitka.model.rates import FN, FP
from scphylo_sitka.posterior import Posterior


def as_result(tree: Tree, posterior: Posterior, markers: Markers, trees_by_chain: list[list[Topology]]) -> Result:
    """The Result for `tree`, with the `posterior` of the sampled `markers`.

    The chains' agreement is found from `trees_by_chain`, which has some trees of each.
    """
    _warn_if_no_marker_varies(markers)
    draws = posterior.draws
    exact_supports = split_supports(Topology(tree.parent, tree.cell_nodes), posterior.trees)
    return Result(
        tree=tree,
        length_unit="events",
        obs=scale_column(markers),
        obsm={
            "markers": markers.matrix,
            "posterior": posterior.probabilities.astype(np.float16),
            "draws": np.column_stack([draw.cell_nodes for draw in posterior.trees]),
        },
        tables={
            "markers": _with_error_rates(markers.table, posterior),
            "supports": pd.DataFrame({"exact": exact_supports}),
        },
        traces={name: draws.traces[:, :, column] for column, name in enumerate(TRACED)},
        uns={
            "jitter": markers.jitter,
            "burn_in": draws.burn_in,
            "agreement": check_agreement(trees_by_chain, tree.n_cells),
            "draw_parents": draws.pooled_parents,
            "draw_roots": posterior.tree_roots,
        },
    )


def scale_column(markers: Markers) -> dict[str, np.ndarray]:
    """The entry of `Result.obs` with the factor by which each cell's states were divided, if there were states."""
    return {} if markers.scales is None else {"scale": markers.scales}


def check_agreement(trees_by_chain: list[list[Topology]], n_cells: int) -> float:
    """The agreement of the chains about large clades, from 0 to 1, with a warning if it is low."""
    agreement = chain_agreement(trees_by_chain, n_cells)
    if agreement < LEAST_AGREEMENT:
        warn(
            f"The chains disagree about large clades (agreement {agreement:.2f}), so another seed may give "
            "another tree. Run more chains for longer, as with `n_chains=8, burn_in=500`, remove noisy cells, "
            "and trust only the clades that recur. `sp.get.diagnostics` has the details.",
            ConvergenceWarning,
        )
    return agreement


def _warn_if_no_marker_varies(markers: Markers) -> None:
    """Warn unless some marker is called 1 in one cell and 0 in another."""
    for calls in markers.matrix.T:
        if (calls == 1).any() and (calls == 0).any():
            return
    warn(
        "No marker varies between the cells, so the tree has no branches among them. If they should "
        "differ, check the layer, or keep rarer markers with `sp.pp.markers(adata, min_fraction=...)`."
    )


def _with_error_rates(table: pd.DataFrame, posterior: Posterior) -> pd.DataFrame:
    """The table of markers, with the posterior means of their `fp_rate` and `fn_rate`."""
    rates = posterior.draws.rates.mean(axis=(0, 1))
    # Lacking a flipped marker is what the model took for having it, so its two kinds of error trade places.
    return table.assign(
        fp_rate=np.where(posterior.is_flipped, rates[FN], rates[FP]),
        fn_rate=np.where(posterior.is_flipped, rates[FP], rates[FN]),
    )
