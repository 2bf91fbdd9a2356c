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
from scphylo_data.inputs.proteins import PROTEINS, find_proteins, store_proteins
from scphylo_data.inputs.regions import COLUMN, NOT_MEASURED, Regions, find_regions
from scphylo_data.inputs.states import MISSING
from scphylo_data.storage.checks import layer_names


def join_samples(samples: Mapping[str, AnnData]) -> AnnData:
    """All cells by all variants, with `obs["sample"]`. Cells get their sample's name as a suffix if any would clash."""
    if not samples:
        raise InputError("The list of files is empty. Give at least one.")
    # A file without variants does not show whether it would hold calls or counts, so the others decide that.
    listing = [sample for sample in samples.values() if sample.n_vars] or list(samples.values())
    has_calls = all(sample.X is not None for sample in listing)
    if not has_calls and not all(map(has_counts, listing)):
        raise InputError("Some of the samples have only calls, and others only read counts. Give files of one kind.")
    layer_types = _shared_layer_types(listing)
    var = _joined_var(listing)

    widened = {}
    for name, sample in samples.items():
        widened[name] = _with_all_variants(name, sample, var, layer_types, has_calls=has_calls)
    cell_names = pd.concat([sample.obs_names.to_series() for sample in samples.values()])
    suffix_separator = "-" if cell_names.duplicated().any() else None
    joined = anndata.concat(widened, label="sample", index_unique=suffix_separator)
    joined.var = var
    joined.obs["sample"] = joined.obs["sample"].cat.as_ordered()

    regions = _joined_regions(samples)
    if regions is not None:
        regions.store(joined)
    proteins = _joined_proteins(samples)
    if proteins is not None:
        store_proteins(joined, proteins)
    return joined


def _shared_layer_types(samples: list[AnnData]) -> dict[str, np.dtype]:
    """For each layer that all samples have, a type that holds the values of all."""
    shared = [key for key in layer_names(samples[0]) if all(key in sample.layers for sample in samples)]
    return {key: np.result_type(*(sample.layers[key].dtype for sample in samples)) for key in shared}


def _joined_var(samples: Collection[AnnData]) -> pd.DataFrame:
    """A row for each variant of any sample. Each field comes from the first sample that has a value for it."""
    stacked = pd.concat([sample.var.astype(object) for sample in samples])
    given = stacked.mask(stacked.isin([""]))
    var = given.groupby(level=0, sort=False).first()
    for name in var.columns:
        var[name] = _storable(var[name])
    return var


def _storable(column: pd.Series) -> pd.Series:
    """A column of objects, some perhaps missing, as numbers, truth values or categories, which h5ad can store."""
    has_gaps = column.isna().any()
    match pd.api.types.infer_dtype(column):
        case "integer":
            return column.astype("Int64" if has_gaps else np.int64)
        case "boolean":
            return column.astype("boolean" if has_gaps else bool)
        case "floating" | "mixed-integer-float":
            return pd.to_numeric(column)
    return column.map(str, na_action="ignore").astype("category")


def _joined_regions(samples: Mapping[str, AnnData]) -> Regions | None:
    """The reads of all cells in the regions of any sample; None if no sample has regions."""
    of_samples = {name: find_regions(sample, partial=True) for name, sample in samples.items()}
    all_places = [regions.places for regions in of_samples.values() if regions is not None]
    if not all_places:
        return None
    places = _joined_places(all_places)

    blocks = []
    for name, regions in of_samples.items():
        reads = np.full((samples[name].n_obs, len(places)), NOT_MEASURED)
        if regions is not None:
            reads[:, places.index.get_indexer(regions.places.index)] = regions.reads
        lacking = places.index[(reads == NOT_MEASURED).all(axis=0)]
        if len(lacking):
            warn(
                f"The sample {name!r} has no depths for {len(lacking):,} of the {len(places):,} regions "
                f"({examples(lacking)}). Copy numbers are estimated only in regions that all samples have, so fit "
                "the other samples on their own to see these."
            )
        blocks.append(reads)
    return Regions(places, np.vstack(blocks))


def _joined_places(all_places: list[pd.DataFrame]) -> pd.DataFrame:
    """A row for each region of any table. A file may know an amplicon only by its variants, so spans are united."""
    stacked = pd.concat(all_places)[["chr", "start", "end"]]
    known = stacked.mask(stacked.isin(["", -1]))
    by_region = known.groupby(level=0, sort=False)
    chromosomes = [name if isinstance(name, str) else "" for name in by_region["chr"].first()]
    places = by_region.agg({"start": "min", "end": "max"}).fillna(-1).astype(np.int64)
    places.insert(0, "chr", np.array(chromosomes, object))
    return places


def _joined_proteins(samples: Mapping[str, AnnData]) -> pd.DataFrame | None:
    """The counts of all cells by the antibodies of any sample, with NaN where a sample lacks one; None if all do."""
    tables = {}
    for name, sample in samples.items():
        counts = find_proteins(sample)
        tables[name] = pd.DataFrame(index=sample.obs_names) if counts is None else counts
    antibodies = pd.Index([antibody for table in tables.values() for antibody in table.columns], dtype=object).unique()
    if antibodies.empty:
        return None

    for name, table in tables.items():
        lacking = antibodies.difference(table.columns, sort=False)
        if len(lacking):
            warn(
                f"The sample {name!r} lacks {len(lacking):,} of the {len(antibodies):,} antibodies "
                f"({examples(lacking)}), so its cells have NaN for them in `obsm[{PROTEINS!r}]`."
            )
    blocks = [table.reindex(columns=antibodies).to_numpy(np.float32) for table in tables.values()]
    return pd.DataFrame(np.vstack(blocks), columns=antibodies)


def _with_all_variants(
    name: str, sample: AnnData, var: pd.DataFrame, layer_types: Mapping[str, np.dtype], *, has_calls: bool
) -> AnnData:
    """A sample's cells by the variants in `var`, with the layers of `layer_types`, and with calls if `has_calls`.

    A caller lists the variants that any cell shows, so all reads at another one are the reference's. Their number is
    that of the variant's amplicon. Where that is not known, the variant is missing in this sample.
    """
    shape = (sample.n_obs, len(var))
    own_columns = var.index.get_indexer(sample.var_names)
    layers = {key: np.zeros(shape, dtype) for key, dtype in layer_types.items()}
    calls = np.full(shape, MISSING, np.int8) if has_calls else None
    is_missing = ~var.index.isin(sample.var_names)

    # Any caller would list some germline variants, so a file with none says nothing of the unlisted ones.
    if sample.n_vars:
        for key, values in layers.items():
            values[:, own_columns] = dense(sample.layers[key])
        if calls is not None:
            own_calls = dense(sample.X)
            calls = calls.astype(np.result_type(calls, own_calls))
            calls[:, own_columns] = own_calls
        regions = find_regions(sample)
        if regions is not None and "total" in layers:
            amplicon = _amplicon_of_variants(regions, var)
            has_amplicon_depth = is_missing & (amplicon >= 0)
            layers["total"][:, has_amplicon_depth] = regions.reads[:, amplicon[has_amplicon_depth]]
            is_missing &= ~has_amplicon_depth
    if is_missing.any():
        warn(
            f"The sample {name!r} does not list {is_missing.sum():,} of the variants "
            f"({examples(var.index[is_missing])}), so they are missing there, and the shares of their clones are open. "
            "Genotype all samples at the same sites."
        )

    obs = sample.obs.drop(columns="sample", errors="ignore")
    return AnnData(calls, obs=obs, var=var[[]], layers=layers)


def _amplicon_of_variants(regions: Regions, var: pd.DataFrame) -> Ints:
    """For each variant, the index of its region if that is a single amplicon, and otherwise -1."""
    names = var[COLUMN].astype(object) if COLUMN in var else regions.covering(*variant_places(AnnData(var=var)))
    region = regions.places.index.get_indexer(names)
    # A region without coordinates is a gene. Its reads are those of many amplicons, and do not tell of one site.
    has_coordinates = regions.places["start"].to_numpy() >= 0
    return np.where(has_coordinates[region], region, -1)
