"""The stages of the panel model, from its prepared input to a Result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import Result
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.runtime.parallel import interruptible
from scphylo_panel.fitting import Fit, Panel
from scphylo_panel.inputs import Prepared
from scphylo_panel.lineage import Clones, clone_tree, with_depths
from scphylo_panel.moves import lost_heterozygosity
from scphylo_panel.multistart import check_agreement, follow_merges, run_searches, search_table
from scphylo_panel.noise import Measured, measure_noise
from scphylo_panel.options import Run, Settings
from scphylo_panel.summary import Averages, average, cell_posterior, draw_partitions, near_best
from scphylo_panel.supports import event_supports

# A variant that all cells show, but in a smaller share of their reads than this, is an artefact.
_LEAST_VARIANT_SHARE = 0.24


@dataclass(frozen=True)
class _InputOrder:
    """Puts the model's arrays, whose cells are sorted by sample and sites by position, back in the AnnData's order.

    Attributes
    ----------
    cells, sites
        For each row and each column of the AnnData, its place in the model's arrays.
    is_artefact
        For each site in the model's order, whether it is an artefact.
    """

    cells: Ints
    sites: Ints
    is_artefact: Bools

    def without_artefacts(self, values: Array) -> Array:
        """`values`, whose last axis is the sites, in the AnnData's order of sites and with 0 at the artefacts."""
        return (values * ~self.is_artefact)[..., self.sites]


def fit(snvs: AnnData, data: Prepared, settings: Settings, run: Run) -> Result:
    """Measure the noise, search from several starts, and summarise the histories that fit best."""
    commonest_first = np.argsort(-data.frequencies, kind="stable")
    noise = measure_noise(data.panel, data.reads, commonest_first, settings.errors)
    panel = noise.panel

    searches = run_searches(noise, data.frequencies, run)
    finishers = follow_merges(searches)
    fits = near_best(finishers)
    best = interruptible(cell_posterior, panel, fits[0])
    labels = best.labels
    searches_table = search_table(panel, searches, labels)

    order = _InputOrder(np.argsort(data.cells), np.argsort(data.sites), _find_artefacts(noise, best.fit))
    averages = _in_input_order(interruptible(average, panel, fits, labels), order)
    partitions = draw_partitions(panel, finishers, fits, run)
    site_columns = _error_rates(noise, best.fit, settings)
    site_columns["origin"] = _origins(best.fit, labels, panel.sites.is_common, order.is_artefact)

    clones = _name_clones(snvs, panel, fits, labels, order)
    is_doublet = averages.doublet > 0.5
    tree, tables = with_depths(snvs, clones, ~is_doublet)
    layers = {"genotypes": _cell_genotypes(clones, averages, is_doublet), "posterior": averages.mutated}
    if settings.is_ternary:
        layers["homozygous"] = averages.homozygous

    return Result(
        tree=tree,
        clones=pd.Categorical.from_codes(tree.cell_nodes, clones.names),
        clone_profiles=clones.genotypes[: len(clones.names)],
        length_unit="mutations per site",
        obs={"clone_probability": averages.clone_probability.astype(float), "doublet": averages.doublet.astype(float)},
        obsm={"partitions": np.ascontiguousarray(partitions.T[order.cells])},
        var={name: values[order.sites] for name, values in site_columns.items()},
        layers=layers,
        tables=tables | {"searches": searches_table},
        uns={
            "data": "reads" if data.reads else "calls",
            "model": "ternary" if settings.is_ternary else "binary",
            "doublet_rate": best.fit.doublets,
            "agreement": check_agreement(searches_table),
        },
    )


def _in_input_order(averages: Averages, order: _InputOrder) -> Averages:
    """The averages for the AnnData's rows and columns. No cell is mutated at an artefact."""
    return Averages(
        mutated=order.without_artefacts(averages.mutated[order.cells]),
        homozygous=order.without_artefacts(averages.homozygous[order.cells]),
        doublet=averages.doublet[order.cells],
        clone_probability=averages.clone_probability[order.cells],
    )


def _name_clones(snvs: AnnData, panel: Panel, fits: Sequence[Fit], labels: Ints, order: _InputOrder) -> Clones:
    """The first of `fits` as a tree of named clones, whose events have their supports against the other fits."""
    best, *rivals = fits
    history = best.history
    return clone_tree(
        snvs,
        history=replace(history, genotypes=order.without_artefacts(history.genotypes)),
        labels=labels[order.cells],
        supports=order.without_artefacts(event_supports(best, rivals)),
        is_loh=order.without_artefacts(lost_heterozygosity(panel, history)),
        is_common=order.without_artefacts(panel.sites.is_common),
    )


def _cell_genotypes(clones: Clones, averages: Averages, is_doublet: Bools) -> Ints:
    """Cells by sites: the genotype of the cell's clone, or for a doublet the likeliest that its two cells show."""
    genotypes = clones.genotypes[clones.tree.cell_nodes]
    is_mutated = averages.mutated[is_doublet] > 0.5
    is_homozygous = averages.homozygous[is_doublet] > 0.5
    genotypes[is_doublet] = is_mutated.astype(np.int8) + is_homozygous
    return genotypes


def _find_artefacts(noise: Measured, best: Fit) -> Bools:
    """For each site, whether all clones show it in too few of their reads, and it is no common germline variant."""
    is_in_all_clones = (best.history.genotypes == 1).all(axis=0)
    if noise.shapes is None:
        # Calls have no shares of reads to judge by.
        return np.zeros_like(is_in_all_clones)
    variant_share, _ = noise.shapes.both
    return is_in_all_clones & ~noise.panel.sites.is_common & (variant_share < _LEAST_VARIANT_SHARE)


def _error_rates(noise: Measured, best: Fit, settings: Settings) -> dict[str, Floats]:
    """Each site's error rates, by their names in `var`."""
    dropout, allelic_bias, false_positive = noise.panel.site_rates(best.rates).T
    if noise.shapes is not None:
        read_error, _ = noise.shapes.reference
        variant_share, _ = noise.shapes.both
        return {"fp": false_positive, "fn": dropout, "read_error": read_error, "share": variant_share}
    if settings.is_ternary:
        return {"fp": false_positive, "fn": dropout}
    # A binary call is negative only if it is the variant that drops out.
    return {"fp": false_positive, "fn": dropout * allelic_bias}


def _origins(best: Fit, labels: Ints, is_common: Bools, is_artefact: Bools) -> pd.Categorical:
    """For each site, whether it is an artefact, not found, germline or somatic.

    Without normal cells, the trunk looks like the germline.
    """
    genotypes = best.history.genotypes
    is_at_root = genotypes[0] > 0
    is_in_some_cell = (genotypes[np.unique(labels)] > 0).any(axis=0)
    # The first that holds decides.
    conditions = {
        "artefact": is_artefact,
        "not found": ~is_in_some_cell,
        "germline": is_at_root & is_common,
        "germline or truncal": is_at_root,
    }
    origins = np.select(list(conditions.values()), list(conditions), "somatic")
    return pd.Categorical(origins, [*conditions, "somatic"])
