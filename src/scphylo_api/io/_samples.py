"""Joining the variants of several samples of one patient."""

from collections.abc import Collection, Mapping

import anndata
import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_data.inputs.genotypes import has_counts, variant_places
from scphylo_data.inputs.matrices import dense
from scphylo_data.inputs.regions import COLUMN, Regions, find_regions
from scphylo_data.inputs.states import MISSING
from scphylo_data.storage.checks import layer_names


def join_samples(samples: Mapping[str, AnnData]) -> AnnData:
    """All cells by all variants, with `obs["sample"]`. Cells get their sample's name as a suffix if any would clash."""
    if not samples:
        raise InputError("The list of files is empty. Give at least one.")
    var = pd.concat([sample.var for sample in samples.values()])
    var = var[~var.index.duplicated()]
    widened = {name: _with_all_variants(name, sample, var) for name, sample in samples.items()}
    if any(sample.X is None for sample in samples.values()):
        for sample in widened.values():
            sample.X = None

    cell_names = pd.concat([sample.obs_names.to_series() for sample in samples.values()])
    suffix_separator = "-" if cell_names.duplicated().any() else None
    joined = anndata.concat(widened, label="sample", index_unique=suffix_separator)
    if joined.X is None and not has_counts(joined):
        raise InputError("Some of the samples have only calls, and others only read counts. Give files of one kind.")

    # Categories that differ between the samples were concatenated as plain text.
    categorical = var.columns.intersection(["chr", "ref", "alt"])
    joined.var = var.astype(dict.fromkeys(categorical, "category"))
    joined.obs["sample"] = joined.obs["sample"].cat.as_ordered()
    regions = _shared_regions(samples.values())
    if regions is not None:
        regions.store(joined)
    return joined


def _shared_regions(samples: Collection[AnnData]) -> Regions | None:
    """The reads of all cells in the regions that every sample has; None if there are no such regions."""
    of_samples = [regions for regions in map(find_regions, samples) if regions is not None]
    if len(of_samples) < len(samples):
        return None
    places = of_samples[0].places
    shared = [name for name in places.index if all(name in regions.places.index for regions in of_samples)]
    if not shared:
        return None
    reads = [regions.reads[:, regions.places.index.get_indexer(shared)] for regions in of_samples]
    return Regions(places.loc[shared], np.vstack(reads))


def _with_all_variants(name: str, sample: AnnData, var: pd.DataFrame) -> AnnData:
    """A sample's cells by the variants in `var`.

    A caller lists the variants that any cell shows, so all reads at another one are the reference's. Their number is
    that of the variant's amplicon. Where that is not known, the variant is missing in this sample.
    """
    columns = sample.var_names.get_indexer(var.index)
    is_unlisted = columns < 0
    layers = {key: np.where(is_unlisted, 0, dense(sample.layers[key])[:, columns]) for key in layer_names(sample)}
    calls = None
    if sample.X is not None:
        calls = np.where(is_unlisted, np.int8(MISSING), dense(sample.X)[:, columns])

    is_missing = is_unlisted
    regions = find_regions(sample)
    if regions is not None and has_counts(sample):
        amplicon = _amplicon_of_variants(regions, var)
        has_amplicon_depth = is_unlisted & (amplicon >= 0)
        layers["total"][:, has_amplicon_depth] = regions.reads[:, amplicon[has_amplicon_depth]]
        is_missing = is_unlisted & ~has_amplicon_depth
    if is_missing.any():
        warn(
            f"The sample {name!r} does not list {is_missing.sum():,} of the variants "
            f"({examples(var.index[is_missing])}), so they are missing there, and the shares of their clones are open. "
            "Genotype all samples at the same sites."
        )

    layers = {key: values.astype(sample.layers[key].dtype) for key, values in layers.items()}
    obs = sample.obs.drop(columns="sample", errors="ignore")
    return AnnData(calls, obs=obs, var=var[[]], layers=layers)


def _amplicon_of_variants(regions: Regions, var: pd.DataFrame) -> Ints:
    """For each variant, the index of its region if that is a single amplicon, and otherwise -1."""
    names = var[COLUMN] if COLUMN in var else regions.covering(*variant_places(AnnData(var=var)))
    region = regions.places.index.get_indexer(names)
    # A region without coordinates is a gene. Its reads are those of many amplicons, and do not tell of one site.
    has_coordinates = regions.places["start"].to_numpy() >= 0
    return np.where(has_coordinates[region], region, -1)
