"""Markers in, Result out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.phylo.insertion import greedy_consensus
from scphylo_core.runtime.errors import ConvergenceWarning, warn
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import ExecutorLike, interruptible
from scphylo_core.tree import Tree
from scphylo_core.tree.splits import Topology, chain_agreement, split_supports, transfer_supports
from scphylo_sitka.cell_tree import resolve, roles, with_large_clades_refitted
from scphylo_sitka.clone_tree import refined_tree, refit_halves
from scphylo_sitka.model.chain import TRACED, Model
from scphylo_sitka.model.evidence import build_evidence
from scphylo_sitka.model.marginals import closest_draw, marginals
from scphylo_sitka.model.rates import FN, FP
from scphylo_sitka.model.sampling import Draws, sample
from scphylo_sitka.options import Options
from scphylo_sitka.refine.sites import describe_sites
from scphylo_sitka.summary import annotate
from scphylo_tl.plugin import Bins, Markers, Result

# Below this share of firm quartets that chains have in common, another seed gives visibly other clades.
LEAST_AGREEMENT = 0.8


# Evenly spaced retained trees that transfer supports are taken against, and the trees that start refits.
_DRAWS_COMPARED, _REFIT_STARTS = 20, 4


def fit(
    cells: Sequence[str],
    markers: Markers,
    bins: Bins | None,
    options: Options,
    rng: Seed,
    n_jobs: int | None,
    executor: ExecutorLike | None,
    checkpoint: PathLike | None,
) -> Result:
    """Sample the posterior and summarise it.

    Beyond the published method, each marker is tracked by its rarer value, which leaves the tree
    unrooted. The normal genome joins as one more cell, and its node becomes the root. Markers that were
    made from states on `bins` then refine the tree.
    """
    all_markers, markers = markers, markers.select(roles(markers)[0]) if options.resolves else markers
    observed, n_cells = markers.matrix, len(cells)
    seen, unseen = np.count_nonzero(observed == 1, axis=0), np.count_nonzero(observed == 0, axis=0)
    if not (np.minimum(seen, unseen) > 0).any():
        warn(
            "No marker varies between the cells, so the tree has no branches among them. If they should "
            "differ, check the layer, or keep rarer markers with `sp.pp.markers(adata, min_fraction=...)`."
        )
    flipped = (seen > unseen) & (not options.published)
    if not options.published:
        observed = np.vstack([observed, markers.table["normal"].to_numpy(np.int8)])
    sites = None if bins is None or options.published or options.resolves else describe_sites(markers, bins)
    evidence = build_evidence(observed, sites.for_sampling if sites else markers.table["weight"].to_numpy(), flipped)
    del observed
    model = Model(evidence, options.errors == "global", options.fp_bound, options.fn_bound, options.published)
    random = generator(rng)
    draws = sample(
        model,
        n_chains=options.n_chains,
        n_temperatures=options.n_temperatures,
        burn_in=options.burn_in,
        n_draws=options.n_draws,
        thin=options.thin,
        rng=random,
        n_jobs=n_jobs,
        executor=executor,
        checkpoint=checkpoint,
    )

    parents, cell_nodes = draws.pooled()
    shares = marginals(parents, cell_nodes, n_jobs)
    if options.estimator == "trace":
        closest = closest_draw(parents, cell_nodes, shares)
        parent, cell_node = parents[closest], cell_nodes[closest]
    else:
        parent, cell_node = greedy_consensus(shares)
    fitted = Tree(parent, cells, cell_node[:n_cells])
    posterior = np.subtract(1, shares, out=shares, where=flipped)[:n_cells]
    root = fitted.root if options.published else int(cell_node[-1])
    roots = np.full(len(parents), fitted.root) if options.published else cell_nodes[:, -1]

    rates = draws.rates.mean(axis=(0, 1))
    # Lacking a flipped marker is what the model took for having it.
    fp_rate, fn_rate = np.where(flipped, rates[::-1], rates)[[FP, FN]]
    markers = replace(markers, table=markers.table.assign(fp_rate=fp_rate, fn_rate=fn_rate))
    sampled = [Topology(*draw) for draw in zip(parents, cell_nodes[:, :n_cells], strict=True)]
    some = sampled[:: 1 + len(sampled) // _DRAWS_COMPARED]
    chains = _thinned(draws)
    if options.resolves:
        tree = resolve(fitted.reroot(root), all_markers, map(Topology, parents, cell_nodes))
        tree = with_large_clades_refitted(tree, all_markers, bins, some, random, n_jobs)
    elif sites:
        refits = refit_halves(_starts(cells, sampled, roots), markers, sites, random, n_jobs)
        tree = interruptible(refined_tree, fitted.reroot(root), markers, sites, refits)
        # What chains make of noise is no part of this tree, so their refits are compared instead.
        chains = [[one.tree, other.tree] for one, other in zip(refits[::2], refits[1::2], strict=True)][
            : options.n_chains
        ]
    else:
        tree = annotate(fitted, markers, flipped, posterior, root)
        tree = tree.replace(supports=transfer_supports(Topology(tree.parent, tree.cell_nodes), some))
    exact = split_supports(Topology(tree.parent, tree.cell_nodes), sampled)
    return Result(
        tree=tree,
        obs={} if markers.scales is None else {"scale": markers.scales},
        obsm={
            "markers": markers.matrix,
            "posterior": posterior.astype(np.float16),
            "draws": np.ascontiguousarray(cell_nodes[:, :n_cells].T),
        },
        tables={"markers": markers.table, "supports": pd.DataFrame({"exact": exact})},
        traces=dict(zip(TRACED, np.moveaxis(draws.traces, 2, 0), strict=True)),
        uns={
            "length_unit": "events",
            "jitter": markers.jitter,
            "burn_in": draws.burn_in,
            "agreement": _check_agreement(chains, n_cells),
            "draw_parents": parents,
            "draw_roots": roots,
        },
    )


def _starts(cells: Sequence[str], sampled: list[Topology], roots: Ints) -> list[Topology]:
    """Rooted trees from evenly spaced draws: with four chains, the last of each."""
    ends = np.ceil(np.linspace(0, len(sampled), _REFIT_STARTS + 1)[1:]).astype(int) - 1
    trees = (Tree(sampled[end].parent, cells, sampled[end].cell_nodes).reroot(int(roots[end])) for end in ends)
    return [Topology(tree.parent, tree.cell_nodes) for tree in trees]


def _thinned(draws: Draws) -> list[list[Topology]]:
    """About five trees of each chain."""
    some = slice(None, None, 1 + draws.parents.shape[1] // 5)
    return [
        list(map(Topology, *chain)) for chain in zip(draws.parents[:, some], draws.cell_nodes[:, some], strict=True)
    ]


def _check_agreement(chains: list[list[Topology]], n_cells: int) -> float:
    agreement = chain_agreement(chains, n_cells)
    if agreement < LEAST_AGREEMENT:
        warn(
            f"The chains disagree about large clades (agreement {agreement:.2f}), so another seed may give "
            "another tree. Run more chains for longer, as with `n_chains=8, burn_in=500`, remove noisy cells, "
            "and trust only the clades that recur. `sp.get.diagnostics` has the details.",
            ConvergenceWarning,
        )
    return agreement
