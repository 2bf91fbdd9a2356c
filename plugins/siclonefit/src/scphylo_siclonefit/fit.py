"""The stages of the published model, from the observations to a Result."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import ChainRunner, Result, Tree, clone_names, draw_samples, variant_events, warn
from scphylo_core.mcmc.sampling import LEAST_AGREEMENT
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.runtime.errors import ConvergenceWarning
from scphylo_siclonefit import partitions
from scphylo_siclonefit.lineage import Lineage, clone_lineage
from scphylo_siclonefit.model.calls import Calls
from scphylo_siclonefit.model.chain import Chain, Draw, Model
from scphylo_siclonefit.model.reads import Binomial, Mixture, encode
from scphylo_siclonefit.model.state import HOMOZYGOUS, WILD_TYPE
from scphylo_siclonefit.options import Run, Settings
from scphylo_siclonefit.summary import Summary, summarise

# The clusters that the chains start from, in turn. They start far apart, so that their agreement means something.
_STARTING_CLUSTERS = (30, 1, 15, 5)
# Burn-in is first judged after this many rounds of ten scans, as the error rates are held for most of the first.
_LEAST_BURN_IN_ROUNDS = 3
# The parameters of the errors that are stored in `var`, if the model has them.
_STORED_RATES = ("fp", "fn", "read_error", "share")


def published_model(observed: Ints | tuple[Ints, Ints], settings: Settings) -> Model:
    """The posterior for `observed`, which is the calls or else the variant and total reads, each cells by sites."""
    n_states = settings.n_states
    per_site = settings.errors == "site"
    learns = settings.errors != "fixed"
    observations: Calls | Binomial
    if not isinstance(observed, tuple):
        codes = Calls.encode(observed, n_states)
        observations = Calls(codes, n_states, fp=settings.fp, fn=settings.fn, per_site=per_site, learns=learns)
    elif settings.read_model == "binomial":
        observations = Binomial(encode(*observed), n_states, per_site=per_site)
    else:
        counts = encode(*observed)
        observations = Mixture(counts, n_states, per_site=per_site, fp=settings.fp, fn=settings.fn, learns=learns)
    return Model(observations, settings.doublet_rate)


def fit(snvs: AnnData, model: Model, run: Run) -> Result:
    """Sample the posterior and summarise it."""
    chains = _run_chains(model, run)
    draws = [draw for chain in chains for draw in chain.draws]
    n_states = model.observed.n_states
    summary = summarise(draws, n_states)
    lineage = clone_lineage(model, summary.genotypes, np.bincount(summary.labels), run.random)
    names = clone_names(len(summary.genotypes))

    return Result(
        tree=_cell_tree(snvs, summary, lineage, names),
        clones=pd.Categorical.from_codes(summary.labels, names),
        clone_profiles=summary.genotypes,
        length_unit="mutations per site",
        obs={"clone_probability": summary.clone_probability, "doublet": summary.doublet},
        obsm={"partitions": np.ascontiguousarray(summary.partitions.T)},
        var=_mean_error_rates(draws, snvs.n_vars),
        layers=_genotype_layers(summary, n_states),
        traces=_traces(chains),
        uns={
            "data": "calls" if isinstance(model.observed, Calls) else "reads",
            "model": "binary" if n_states == 2 else "ternary",
            "burn_in": chains[0].burn_in,
            "agreement": _check_agreement(summary, run.n_chains),
        },
    )


def _run_chains(model: Model, run: Run) -> list[Chain]:
    """The chains after burn-in and sampling, each with its draws and its trace."""
    seeds = run.random.integers(2**63, size=run.n_chains)
    starting_clusters = np.resize(_STARTING_CLUSTERS, run.n_chains).tolist()
    chains = [
        Chain(np.random.default_rng(seed), n_clusters)
        for seed, n_clusters in zip(seeds, starting_clusters, strict=True)
    ]
    runner = ChainRunner(partial(Chain.step, model=model), chains, run.n_jobs, run.executor, run.checkpoint)
    return draw_samples(
        runner,
        "siclonefit",
        burn_in=run.burn_in,
        n_draws=run.n_draws,
        thin=run.thin,
        least_rounds=_LEAST_BURN_IN_ROUNDS,
    )


def _cell_tree(snvs: AnnData, summary: Summary, lineage: Lineage, names: list[str]) -> Tree:
    """The clone tree, with each cell at its clone's leaf, and each change of a genotype as an event."""
    tree = lineage.tree
    genotypes = lineage.genotypes
    # The last node is the root, which has no branch.
    node, site = np.nonzero(genotypes[:-1] != genotypes[tree.parent[:-1]])
    before = genotypes[tree.parent[node], site]
    after = genotypes[node, site]

    events = variant_events(snvs, node, lineage.event_supports[node, site], site)
    kinds = {"snv": before == WILD_TYPE, "snv_loss": after == WILD_TYPE, "homozygous": after == HOMOZYGOUS}
    events["kind"] = np.select(list(kinds.values()), list(kinds), "heterozygous")
    events["genotype"] = after
    unnamed_ancestors = [""] * (tree.n_nodes - len(names))
    return tree.replace(cells=snvs.obs_names, cell_nodes=summary.labels, names=names + unnamed_ancestors, events=events)


def _mean_error_rates(draws: Sequence[Draw], n_sites: int) -> dict[str, Floats]:
    """The posterior mean of each error rate at each site. A rate that the sites share is repeated."""
    means = {}
    for name in draws[0].errors:
        if name in _STORED_RATES:
            mean = np.mean([draw.errors[name] for draw in draws], axis=0)
            means[name] = np.resize(mean, n_sites)
    return means


def _genotype_layers(summary: Summary, n_states: int) -> dict[str, Array]:
    """Cells by sites: the denoised genotypes, and the probabilities of being mutated and of being homozygous."""
    probabilities = summary.genotype_probabilities
    layers = {"genotypes": summary.denoised, "posterior": 1 - probabilities[..., WILD_TYPE]}
    if n_states > 2:
        layers["homozygous"] = probabilities[..., HOMOZYGOUS].copy()
    return layers


def _traces(chains: Sequence[Chain]) -> dict[str, Floats]:
    """Chains by scans, for each quantity that was traced."""
    values = np.array([chain.trace for chain in chains])
    return {name: values[:, :, column] for column, name in enumerate(chains[0].traced())}


def _check_agreement(summary: Summary, n_chains: int) -> float:
    """The mean adjusted Rand index between the chains' own clones. It warns if that is low."""
    by_chain = summary.partitions.reshape(n_chains, -1, len(summary.labels))
    agreement = partitions.agreement(by_chain)
    if agreement < LEAST_AGREEMENT:
        warn(
            f"The chains disagree about the clones (adjusted Rand index {agreement:.2f}), so another seed may give "
            "others. Run for longer, as with `burn_in=500, n_draws=200`, and trust only the cells of high "
            "certainty. `sp.get.diagnostics` has the details.",
            ConvergenceWarning,
        )
    return agreement
