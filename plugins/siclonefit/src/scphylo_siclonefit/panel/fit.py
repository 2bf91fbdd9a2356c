"""The default model in, a Result out."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import ChainRunner, Result, warn
from scphylo_core.mcmc.sampling import LEAST_AGREEMENT
from scphylo_core.numerics.arrays import Array, Bools, Floats
from scphylo_core.runtime.errors import ConvergenceWarning
from scphylo_core.runtime.parallel import interruptible
from scphylo_siclonefit.panel.fitting import Fit, Panel
from scphylo_siclonefit.panel.inputs import Prepared, Settings
from scphylo_siclonefit.panel.lineage import clone_tree, with_depths
from scphylo_siclonefit.panel.moves import lost_heterozygosity
from scphylo_siclonefit.panel.noise import Measured, measure_noise
from scphylo_siclonefit.panel.search import WINDOW, Search
from scphylo_siclonefit.panel.summary import Cells, average, draw, near_best
from scphylo_siclonefit.panel.supports import event_supports
from scphylo_siclonefit.partitions import expected_rand
from scphylo_siclonefit.run import Run

# How far each search shuffles the order of the sites, in the log of their frequencies.
_SHUFFLE = 0.4
# A variant that all cells show, but in a smaller share of their reads than this, is an artefact.
_LEAST_SHARE = 0.24


def fit(snvs: AnnData, data: Prepared, settings: Settings, run: Run) -> Result:
    """Measure the noise, search from several starts, and summarise the histories that fit best."""
    order = np.argsort(-data.frequencies, kind="stable")
    noise = measure_noise(data.panel, data.reads, order, settings.errors)
    panel = noise.panel
    searches = _search(noise, data.frequencies, run)
    fits = near_best(searches)
    best = interruptible(Cells.of, panel, fits[0])
    labels = best.membership.argmax(axis=0)
    history = best.fit.history
    means = interruptible(average, panel, fits, labels)
    draws, traces = _draws(panel, searches, fits, run)

    rows = np.argsort(data.cells)
    columns = np.argsort(data.sites)
    is_artefact = _artefacts(noise, best.fit)

    def by_site(values: Array) -> Array:
        return (values * ~is_artefact)[..., columns]

    clones = clone_tree(
        snvs,
        replace(history, genotypes=by_site(history.genotypes)),
        labels[rows],
        by_site(event_supports(fits[0], fits[1:])),
        by_site(lost_heterozygosity(panel, history)),
        by_site(panel.sites.is_common),
    )
    doublet = means.doublet[rows]
    mutated = by_site(means.mutated[rows])
    pure = by_site(means.pure[rows])
    tree, tables = with_depths(snvs, clones, doublet <= 0.5)
    genotypes = clones.genotypes[tree.cell_nodes]
    genotypes[doublet > 0.5] = ((mutated > 0.5).astype(np.int8) + (pure > 0.5))[doublet > 0.5]
    sizes = np.bincount(tree.cell_nodes)
    return Result(
        tree=tree,
        obs={
            "clone": pd.Categorical.from_codes(tree.cell_nodes, clones.names),
            "certainty": means.certainty[rows].astype(float),
            "doublet": doublet.astype(float),
        },
        obsm={"partitions": np.ascontiguousarray(draws.T[rows])},
        var={name: values[columns] for name, values in _site_table(noise, best.fit, settings).items()}
        | {"origin": _origins(best.fit, labels, panel.sites.is_common, is_artefact)[columns]},
        varm={"profile": np.ascontiguousarray(clones.genotypes[: len(sizes)].T)},
        layers={"genotypes": genotypes, "posterior": mutated} | ({"homozygous": pure} if settings.is_ternary else {}),
        tables=tables | {"clones": pd.DataFrame({"node": range(len(sizes)), "n_cells": sizes}, clones.names)},
        traces=traces,
        uns={
            "length_unit": "mutations per site",
            "data": "reads" if data.reads else "calls",
            "model": "ternary" if settings.is_ternary else "binary",
            "burn_in": max(search.n_rounds for search in searches),
            "doublet_rate": best.fit.doublets,
            "agreement": _check_agreement(panel, searches, labels),
        },
    )


def _search(noise: Measured, frequencies: Floats, run: Run) -> list[Search]:
    """The first search goes on from the tree on which the noise was measured."""
    shuffles = np.exp(_SHUFFLE * run.random.normal(size=(run.n_chains, len(frequencies))))
    searches = [Search(np.argsort(-frequencies * shuffle, kind="stable")) for shuffle in shuffles]
    searches[0].best = noise.fit
    runner = ChainRunner(partial(Search.step, panel=noise.panel), searches, run.n_jobs, run.executor, run.checkpoint)
    runner.resume(None)
    with runner.phase("siclonefit: searching", None):
        while True:
            # Searches that have met would go on alike, so one goes on for all.
            leaders: dict[bytes, int] = {}
            for number, search in sorted(enumerate(runner.chains), key=lambda pair: not pair[1].is_done):
                if (
                    runner.n_taken
                    and search.leader is None
                    and (leader := leaders.setdefault(search.key, number)) != number
                ):
                    search.leader = leader
                    search.is_done = True
            if all(search.is_done for search in runner.chains):
                break
            runner.advance_to(runner.n_taken + 1)
    ends = runner.chains
    while any(search.leader is not None for search in ends):
        ends = [search if search.leader is None else runner.chains[search.leader] for search in ends]
    return ends


def _draws(panel: Panel, searches: Sequence[Search], fits: Sequence[Fit], run: Run) -> tuple[Array, dict[str, Floats]]:
    """The clones in the draws of the searches that came near the best, and the traces of all."""
    pooled = {fit.history.key: fit for fit in fits}
    own = [[pooled.get(fit.history.key, fit) for fit in near_best([search])] for search in searches]
    drawn = [interruptible(draw, panel, found, run.n_draws, run.random) for found in own]
    labels = [labels for (labels, _), found in zip(drawn, own, strict=True) if found[0].score > fits[0].score - WINDOW]
    return np.vstack(labels), {name: np.array([traces[name] for _, traces in drawn]) for name in drawn[0][1]}


def _artefacts(noise: Measured, fit: Fit) -> Bools:
    is_everywhere = (fit.history.genotypes == 1).all(axis=0) & ~noise.panel.sites.is_common
    return is_everywhere & (noise.shapes is not None and noise.shapes.both[0] < _LEAST_SHARE)


def _site_table(noise: Measured, fit: Fit, settings: Settings) -> dict[str, Floats]:
    dropout, lean, fp = noise.panel.site_rates(fit.rates).T
    if noise.shapes is None:
        return {"fp": fp, "fn": dropout if settings.is_ternary else dropout * lean}
    return {"fp": fp, "fn": dropout, "read_error": noise.shapes.reference[0], "share": noise.shapes.both[0]}


def _origins(fit: Fit, labels: Array, is_common: Bools, is_artefact: Bools) -> pd.Categorical:
    """What each site is. Without normal cells, the trunk looks like the germline."""
    is_first = fit.history.genotypes[0] > 0
    is_carried = fit.history.genotypes[np.unique(labels)] > 0
    origins = {
        "artefact": is_artefact,
        "not found": ~is_carried.any(axis=0),
        "germline": is_first & is_common,
        "germline or truncal": is_first,
    }
    return pd.Categorical(np.select(list(origins.values()), list(origins), "somatic"), [*origins, "somatic"])


def _check_agreement(panel: Panel, searches: Sequence[Search], labels: Array) -> float:
    """Of the best search with the next, and with others that fit about as well. One that got stuck says nothing."""
    best, *ends = sorted((search.best for search in searches if search.best), key=lambda fit: -fit.score)
    ends = ends[:1] + [fit for fit in ends[1:] if fit.score > best.score - WINDOW]
    scores = [expected_rand(labels, Cells.of(panel, fit).membership.argmax(axis=0)[None]) for fit in ends]
    agreement = float(np.mean(scores)) if scores else np.nan
    if agreement < LEAST_AGREEMENT:
        warn(
            f"The searches disagree about the clones (adjusted Rand index {agreement:.2f}), so another seed may give "
            "others. Search from more starts, as with `n_chains=16`, and trust only the cells of high certainty. "
            "`sp.get.diagnostics` has the details.",
            ConvergenceWarning,
        )
    return agreement
