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


def as_result(tree: Tree, posterior: Posterior, markers: Markers, chains: list[list[Topology]]) -> Result:
    """The Result for `tree`, with the `posterior` of the sampled `markers`. `chains` has some trees of each chain."""
    if not any(((column == 1).any() and (column == 0).any()) for column in markers.matrix.T):
        warn(
            "No marker varies between the cells, so the tree has no branches among them. If they should "
            "differ, check the layer, or keep rarer markers with `sp.pp.markers(adata, min_fraction=...)`."
        )
    rates = posterior.draws.rates.mean(axis=(0, 1))
    # Lacking a flipped marker is what the model took for having it.
    rates = np.where(posterior.flipped, rates[::-1], rates)
    exact_supports = split_supports(Topology(tree.parent, tree.cell_nodes), posterior.sampled)
    return Result(
        tree=tree,
        obs={} if markers.scales is None else {"scale": markers.scales},
        obsm={
            "markers": markers.matrix,
            "posterior": posterior.carried.astype(np.float16),
            "draws": np.column_stack([draw.cell_nodes for draw in posterior.sampled]),
        },
        tables={
            "markers": markers.table.assign(fp_rate=rates[FP], fn_rate=rates[FN]),
            "supports": pd.DataFrame({"exact": exact_supports}),
        },
        traces=dict(zip(TRACED, np.moveaxis(posterior.draws.traces, 2, 0), strict=True)),
        uns={
            "length_unit": "events",
            "jitter": markers.jitter,
            "burn_in": posterior.draws.burn_in,
            "agreement": check_agreement(chains, tree.n_cells),
            "draw_parents": np.concatenate(posterior.draws.parents),
            "draw_roots": posterior.roots,
        },
    )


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
