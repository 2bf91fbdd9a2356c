"""Joining the variants of several samples of one patient."""

from collections.abc import Mapping

import anndata
import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_data.inputs.genotypes import dense, has_counts, variant_places
from scphylo_data.inputs.regions import COLUMN, Regions, find_regions
from scphylo_data.inputs.states import MISSING
from scphylo_data.storage.checks import layer_names


def join_samples(samples: Mapping[str, AnnData]) -> AnnData:
    """All cells by all variants, with `obs["sample"]`. Cells get their sample's name as a suffix if any would clash."""
    if not samples:
        raise InputError("The list of files is empty. Give at least one.")
    var = pd.concat([part.var for part in samples.values()])
    var = var[~var.index.duplicated()]
    widened = {name: _widened(name, part, var) for name, part in samples.items()}
    is_clashing = pd.concat([part.obs_names.to_series() for part in samples.values()]).duplicated().any()
    if len({part.X is None for part in samples.values()}) > 1:
        for part in widened.values():
            part.X = None
    joined = anndata.concat(widened, label="sample", index_unique="-" if is_clashing else None)
    if joined.X is None and not has_counts(joined):
        raise InputError("Some of the samples have only calls, and others only read counts. Give files of one kind.")
    joined.var = var.astype(dict.fromkeys(var.columns.intersection(["chr", "ref", "alt"]), "category"))
    joined.obs["sample"] = joined.obs["sample"].cat.as_ordered()
    regions = [found for part in samples.values() if (found := find_regions(part))]
    shared = (
        [name for name in regions[0].places.index if all(name in one.places.index for one in regions)]
        if regions
        else []
    )
    if shared and len(regions) == len(samples):
        reads = np.vstack([one.reads[:, one.places.index.get_indexer(shared)] for one in regions])
        Regions(regions[0].places.loc[shared], reads).store(joined)
    return joined


def _widened(name: str, part: AnnData, var: pd.DataFrame) -> AnnData:
    """With all the variants. A caller lists those that any cell shows, so the reads at another are the reference's."""
    columns = part.var_names.get_indexer(var.index)
    regions = find_regions(part)
    is_absent = columns < 0
    layers = {key: np.where(is_absent, 0, dense(part.layers[key])[:, columns]) for key in layer_names(part)}
    calls = None if part.X is None else np.where(is_absent, np.int8(MISSING), dense(part.X)[:, columns])
    if regions and has_counts(part):
        names = var[COLUMN] if COLUMN in var else regions.covering(*variant_places(AnnData(var=var)))
        source = regions.places.index.get_indexer(names)
        # A gene's reads are those of many amplicons, and do not tell whether this site was read.
        is_filled = is_absent & (source >= 0) & (regions.places["start"].to_numpy()[source] >= 0)
        layers["total"][:, is_filled] = regions.reads[:, source[is_filled]]
        is_absent = is_absent & ~is_filled
    if is_absent.any():
        warn(
            f"The sample {name!r} does not list {is_absent.sum():,} of the variants "
            f"({examples(var.index[is_absent])}), so they are missing there, and the shares of their clones are open. "
            "Genotype all samples at the same sites."
        )
    layers = {key: values.astype(part.layers[key].dtype) for key, values in layers.items()}
    return AnnData(calls, obs=part.obs.drop(columns="sample", errors="ignore"), var=var[[]], layers=layers)
