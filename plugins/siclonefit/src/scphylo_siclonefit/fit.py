"""The published model in, a Result out."""

from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import ChainRunner, Result, Tree, clone_names, draw_samples, variant_events, warn
from scphylo_core.mcmc.sampling import LEAST_AGREEMENT
from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import ConvergenceWarning
from scphylo_siclonefit import partitions
from scphylo_siclonefit.lineage import Lineage, clone_lineage
from scphylo_siclonefit.model.calls import Calls
from scphylo_siclonefit.model.chain import Chain, Model
from scphylo_siclonefit.model.reads import Binomial, Mixture, encode
from scphylo_siclonefit.run import Run
from scphylo_siclonefit.summary import Summary, summarise

# Chains start far apart, so that their agreement means something.
_STARTING_CLUSTERS = (30, 1, 15, 5)


def published_model(
    observed: Ints | tuple[Ints, Ints],
    n_states: int,
    read_model: str,
    errors: str | None,
    fp: float,
    fn: float,
    doublet_rate: float,
) -> Model:
    """For calls, or for variant and total reads."""
    per_site = errors == "site"
    learns = errors != "fixed"
    if not isinstance(observed, tuple):
        return Model(Calls(Calls.encode(observed, n_states), n_states, fp, fn, per_site, learns), doublet_rate)
    shared = encode(*observed), n_states, per_site
    return Model(Mixture(*shared, fp, fn, learns) if read_model == "mixture" else Binomial(*shared), doublet_rate)


def fit(snvs: AnnData, model: Model, run: Run) -> Result:
    """Sample the posterior and summarise it."""
    random = run.random
    n_chains = run.n_chains
    starts = zip(random.integers(2**63, size=n_chains), np.resize(_STARTING_CLUSTERS, n_chains).tolist(), strict=True)
    chains = [Chain(np.random.default_rng(seed), n_clusters) for seed, n_clusters in starts]
    runner = ChainRunner(partial(Chain.step, model=model), chains, run.n_jobs, run.executor, run.checkpoint)
    chains = draw_samples(runner, "siclonefit", burn_in=run.burn_in, n_draws=run.n_draws, thin=run.thin, least_rounds=3)

    draws = [draw for chain in chains for draw in chain.draws]
    n_states = model.observed.n_states
    summary = summarise(draws, n_states)
    lineage = clone_lineage(model, summary.genotypes, np.bincount(summary.labels), random)
    names = clone_names(len(summary.genotypes))
    errors = {name: np.mean([draw.errors[name] for draw in draws], axis=0) for name in draws[0].errors}
    traces = np.array([chain.trace for chain in chains])
    return Result(
        tree=_cell_tree(snvs, summary, lineage, names),
        obs={
            "clone": pd.Categorical.from_codes(summary.labels, names),
            "certainty": summary.certainty,
            "doublet": summary.doublet,
        },
        obsm={"partitions": np.ascontiguousarray(summary.draws.T)},
        var={
            name: np.resize(rate, snvs.n_vars)
            for name, rate in errors.items()
            if name in ("fp", "fn", "read_error", "share")
        },
        varm={"profile": np.ascontiguousarray(summary.genotypes.T)},
        layers={"genotypes": summary.denoised, "posterior": 1 - summary.chances[..., 0]}
        | ({"homozygous": summary.chances[..., 2].copy()} if n_states > 2 else {}),
        tables={"clones": pd.DataFrame({"node": range(len(names)), "n_cells": np.bincount(summary.labels)}, names)},
        traces=dict(zip(chains[0].traced(), np.moveaxis(traces, 2, 0), strict=True)),
        uns={
            "length_unit": "mutations per site",
            "data": "calls" if isinstance(model.observed, Calls) else "reads",
            "model": "binary" if n_states == 2 else "ternary",
            "burn_in": chains[0].burn_in,
            "agreement": _check_agreement(summary, n_chains),
        },
    )


def _cell_tree(snvs: AnnData, summary: Summary, lineage: Lineage, names: list[str]) -> Tree:
    """The clone tree, with each cell at its clone's leaf, and each change of a genotype as an event."""
    tree = lineage.tree
    states = lineage.genotypes
    node, site = np.nonzero(states[:-1] != states[tree.parent[:-1]])
    before = states[tree.parent[node], site]
    after = states[node, site]
    events = variant_events(snvs, node, lineage.certainty[node, site], site)
    events["kind"] = np.select([before == 0, after == 0, after == 2], ["snv", "snv_loss", "homozygous"], "heterozygous")
    return tree.replace(
        cells=snvs.obs_names,
        cell_nodes=summary.labels,
        names=names + [""] * len(names),
        events=events.assign(genotype=after),
    )


def _check_agreement(summary: Summary, n_chains: int) -> float:
    agreement = partitions.agreement(summary.draws.reshape(n_chains, -1, len(summary.labels)))
    if agreement < LEAST_AGREEMENT:
        warn(
            f"The chains disagree about the clones (adjusted Rand index {agreement:.2f}), so another seed may give "
            "others. Run for longer, as with `burn_in=500, n_draws=200`, and trust only the cells of high "
            "certainty. `sp.get.diagnostics` has the details.",
            ConvergenceWarning,
        )
    return agreement
