"""The stages of the panel model, from its prepared input to a Result."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import Result, warn
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.runtime.errors import examples
from scphylo_core.runtime.parallel import interruptible
from scphylo_panel.detection import detection_limits
from scphylo_panel.fitting import Fit
from scphylo_panel.history import HETEROZYGOUS, History
from scphylo_panel.inputs import Prepared
from scphylo_panel.lineage import name_clones
from scphylo_panel.multistart import check_agreement, follow_merges, run_searches, search_table
from scphylo_panel.noise import Measured, measure_noise
from scphylo_panel.options import Run, Settings
from scphylo_panel.people import find_people
from scphylo_panel.prior import germline_events
from scphylo_panel.summary import Averages, Found, average, cell_posterior, draw_partitions, near_best
from scphylo_panel.supports import event_supports

# A label, a genotype or a cluster of a cell that was left out.
_MISSING = -1


@dataclass(frozen=True)
class _InputOrder:
    """Puts the model's arrays, whose cells are sorted by sample and sites by position, back in the AnnData's order.

    Attributes
    ----------
    cells, sites
        The AnnData's row of each of the model's cells, and its column of each site.
    """

    cells: Ints
    sites: Ints
    n_rows: int

    def by_cell(self, values: Array, missing: float) -> Array:
        """`values`, whose first axis is the cells, with the value `missing` for the cells that were left out."""
        ordered = np.full((self.n_rows, *values.shape[1:]), missing, values.dtype)
        ordered[self.cells] = values
        return ordered

    def by_site(self, values: Array) -> Array:
        """`values`, whose last axis is the sites."""
        return values[..., np.argsort(self.sites)]


def fit(snvs: AnnData, data: Prepared, sample_names: Array, settings: Settings, run: Run) -> Result:
    """Measure the noise, search from several starts, and summarise the histories that fit best.

    `sample_names` has the name of each cell's sample, in the AnnData's order.
    """
    _warn_of_unread_samples(sample_names, data.cells)
    noise = measure_noise(data, settings.errors)
    panel = noise.panel
    searches = run_searches(noise, data.frequencies, run)
    finishers = follow_merges(searches)
    fits = near_best(finishers)

    best = interruptible(cell_posterior, panel, fits[0])
    labels = best.labels
    averages = interruptible(average, panel, fits, labels)
    is_artefact = _find_artefacts(noise, best.fit)
    history = _without_artefacts(best.fit.history, is_artefact)
    found = Found(panel, history, labels, averages.doublet > 0.5, event_supports(fits[0], fits[1:], panel.n_sites))
    clones = name_clones(snvs, data, found)
    people = find_people(found, sample_names[data.cells[panel.evidence.samples[:-1]]])

    order = _InputOrder(data.cells, data.sites, snvs.n_obs)
    searches_table = search_table(panel, searches, labels)
    tables = {"searches": searches_table, "people": people.table}
    if clones.regions is not None:
        tables["regions"] = clones.regions
    limits = detection_limits(noise, data.reads, best.fit)
    site_columns = _error_rates(noise, best.fit, settings)
    site_columns |= {"detection_limit": limits, "origin": _origins(found, is_artefact)}
    clone_of_cell = pd.Index(clones.nodes).get_indexer(labels)

    return Result(
        tree=clones.tree,
        clones=pd.Categorical.from_codes(order.by_cell(clone_of_cell, _MISSING), clones.names),
        clone_profiles=order.by_site(history.states[clones.nodes, : panel.n_sites]),
        length_unit="mutations per site",
        obs={
            "clone_probability": order.by_cell(averages.clone_probability.astype(float), np.nan),
            "doublet": order.by_cell(averages.doublet.astype(float), np.nan),
            "person": pd.Categorical.from_codes(order.by_cell(people.of_cell, _MISSING), people.names),
        },
        obsm={"partitions": order.by_cell(draw_partitions(panel, finishers, fits, run).T, _MISSING)},
        var={name: order.by_site(values) for name, values in site_columns.items()},
        layers=_layers(found, averages, is_artefact, order),
        tables=tables,
        uns={
            "data": "reads" if data.reads else "calls",
            "model": "ternary" if settings.is_ternary else "binary",
            "doublet_rate": best.fit.doublets,
            "agreement": check_agreement(searches_table),
            "detection_limit": _median_if_any(limits[~is_artefact]),
            "constants": panel.constants._asdict(),
        },
    )


def _median_if_any(values: Floats) -> float:
    """The median of the values that are not NaN; NaN if there are none."""
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


def _warn_of_unread_samples(sample_names: Array, fitted_cells: Ints) -> None:
    """Warn if some samples were left out, since they read no variant."""
    unread = pd.unique(np.delete(sample_names, fitted_cells))
    if len(unread):
        warn(
            f"No variant was read in {examples(unread)}, so the cells from there get no clone. To place them, call "
            "the other samples' variants in their reads too."
        )


def _layers(found: Found, averages: Averages, is_artefact: Bools, order: _InputOrder) -> dict[str, Array]:
    """The genotypes and their probabilities, as cells by variants. No cell is mutated at an artefact.

    A cell has the genotype of its clone, and a doublet the likeliest that its two cells show together.
    """
    mutated = averages.mutated * ~is_artefact
    homozygous = averages.homozygous * ~is_artefact
    genotypes = found.history.states[found.labels, : found.panel.n_sites]
    is_doublet = found.is_doublet
    genotypes[is_doublet] = (mutated[is_doublet] > 0.5).astype(np.int8) + (homozygous[is_doublet] > 0.5)

    layers = {"genotypes": order.by_cell(genotypes, _MISSING), "posterior": order.by_cell(mutated, np.nan)}
    if found.panel.layout.is_ternary:
        layers["homozygous"] = order.by_cell(homozygous, np.nan)
    return {name: order.by_site(values) for name, values in layers.items()}


def _find_artefacts(noise: Measured, best: Fit) -> Bools:
    """For each site, whether all clones show it in too few of their reads, and it is no common germline variant."""
    panel = noise.panel
    is_in_all_clones = (best.history.states[:, : panel.n_sites] == HETEROZYGOUS).all(axis=0)
    if noise.shapes is None:
        # Calls have no shares of reads to judge by.
        return np.zeros_like(is_in_all_clones)
    is_faint = noise.shapes.mixed.mean < panel.constants.least_variant_share
    return is_in_all_clones & is_faint & ~panel.layout.is_common


def _without_artefacts(history: History, is_artefact: Bools) -> History:
    """The history in which no clone has a variant at the artefacts."""
    states = history.states.copy()
    states[:, np.flatnonzero(is_artefact)] = 0
    return replace(history, states=states)


def _error_rates(noise: Measured, best: Fit, settings: Settings) -> dict[str, Floats]:
    """Each site's error rates, by their names in `var`."""
    rates = noise.panel.site_rates(best.rates)
    shapes = noise.shapes
    if shapes is not None:
        return {
            "fp": rates["false"],
            "fn": rates["dropout"],
            "burst": rates["burst"],
            "read_error": shapes.stray_variant.mean,
            "share": shapes.mixed.mean,
        }
    if settings.is_ternary:
        return {"fp": rates["false"], "fn": rates["dropout"]}
    # A binary call is negative only if it is the variant that drops out.
    return {"fp": rates["false"], "fn": rates["dropout"] * rates["bias"]}


def _origins(found: Found, is_artefact: Bools) -> pd.Categorical:
    """For each site, whether it is an artefact, not found, germline or somatic.

    Without normal cells, the trunk looks like the germline.
    """
    history = found.history
    n_sites = found.panel.n_sites
    has_variant = history.states[:, :n_sites] > 0
    is_germline = germline_events(found.panel.layout, history.parent, history.states)[:, :n_sites]
    # The first that holds decides.
    conditions = {
        "artefact": is_artefact,
        "not found": ~has_variant[np.unique(found.labels)].any(axis=0),
        "germline": is_germline.any(axis=0),
        "germline or truncal": has_variant[history.is_founder].any(axis=0),
    }
    origins = np.select(list(conditions.values()), list(conditions), "somatic")
    return pd.Categorical(origins, [*conditions, "somatic"])
