"""Finding the variant calls and the read counts in an AnnData."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.runtime.errors import InputError, MissingError, examples
from scphylo_core.runtime.parallel import blocks
from scphylo_core.runtime.progress import notify
from scphylo_data.genome import CHROMOSOME_COLUMNS, chromosome_column, find_column
from scphylo_data.inputs.states import MISSING
from scphylo_data.storage.checks import check_adata, layer_names
from scphylo_data.storage.store import Stored, read_result, stored_keys

# Reads needed for a call; with fewer, a heterozygous site too often shows one allele.
MIN_DEPTH = 5
# Variant reads needed for a mutated call, since one may be an error.
MIN_ALT = 2
# The least share of variant reads in a mutated call, which is above that of stray reads.
MIN_FRACTION = 0.1
# The share of variant reads from which a call is homozygous.
HOMOZYGOUS = 0.9
# Calls are of no use if fewer than this share of the entries with reads have one.
_CALLED = 0.2


def find_calls(adata: AnnData, layer: str | None = None) -> Ints:
    """Calls as int8: 0, 1 or 2 variant alleles, and -1 for missing.

    They come from `layer`, else from the one result of `call_genotypes`, else X, else the read counts.
    `layer` may also be the key of a result that inferred genotypes, or "X".
    """
    check_adata(adata)
    offer = f"Layers on offer: {examples(layer_names(adata), 20) or 'none'}."
    called = stored_keys(adata, tool="call_genotypes")
    if layer is None and len(called) > 1:
        raise InputError(f"Several results hold calls: {examples(called, 10)}. Choose one with `layer=`.")
    layer = called[0] if layer is None and called else layer
    if layer in stored_keys(adata) and layer not in adata.layers:
        return _inferred(read_result(adata, str(layer)))
    if layer not in (None, "X", *layer_names(adata)):
        raise MissingError(f"There is no layer {layer!r}. {offer}")
    matrix = adata.layers[layer] if layer in layer_names(adata) else adata.X
    if matrix is None and has_counts(adata):
        notify("scphylo: calling genotypes from the read counts; `sp.pp.call_genotypes` has the settings.")
        return call_from_counts(*find_counts(adata))
    if matrix is None or adata.n_vars == 0:
        raise MissingError(f"`X` holds no variant calls. {offer}")
    values = np.nan_to_num(dense(matrix[:]), nan=MISSING)
    bad = (values < MISSING) | (values > 2) | (values != values.astype(np.int8))
    if bad.any():
        raise InputError(
            f"Variant calls are 0, 1, 2, and -1 or NaN for missing, but the matrix holds {values[bad][0]:g}. "
            f"Recode a missing 3 as -1, and keep read counts in the layers 'alt' and 'total'. {offer}"
        )
    return values.astype(np.int8)


def find_observations(adata: AnnData, data: str = "auto", layer: str | None = None) -> Ints | tuple[Ints, Ints]:
    """The calls, or the dense variant and total reads. `data` is "calls", "reads", or "auto" for the better of them.

    Reads are better, unless only mutated cells have any, as when each cell was called apart and the files merged.
    """
    if data == "reads" and layer is not None:
        raise InputError("`layer` names a layer of calls, so it does not go with `data='reads'`. Drop one of them.")
    nothing = InputError("Every entry is missing, so there is nothing to fit. Check the filters, `data` and `layer`.")
    if data == "reads" or (data == "auto" and layer is None and has_counts(adata)):
        alt, total = (counts.toarray() for counts in find_counts(adata))
        if data == "reads" or not _lacks_reference_reads(adata, total):
            if not total.any():
                raise nothing
            return alt, total
        notify("scphylo: most reference calls have no reads, so the calls are used rather than the counts.")
    calls = find_calls(adata, layer)
    if calls.max() < 0:
        raise nothing
    return calls


def usable_calls(adata: AnnData, layer: str | None, *, takes_reads: bool = True) -> Ints | None:
    """The calls; or None if the read counts should be weighed instead, as there are no calls or hardly any."""
    can_weigh = takes_reads and layer is None and has_counts(adata)
    if can_weigh and adata.X is None and not stored_keys(adata, tool="call_genotypes"):
        return None
    calls = find_calls(adata, layer)
    if has_counts(adata) and np.count_nonzero(calls >= 0) < _CALLED * find_counts(adata)[1].nnz:
        if not can_weigh:
            raise InputError(
                f"{(calls < 0).mean():.2%} of the calls are missing, as the reads are too thin for thresholds. Without "
                "`layer` and with the default model and rates, the read counts are weighed instead."
            )
        return None
    return calls


def _lacks_reference_reads(adata: AnnData, total: Ints) -> bool:
    is_reference = adata.X is not None and dense(adata.X[:]) == 0
    return bool(np.any(is_reference) and (total[is_reference] == 0).mean() > 0.5)


def _inferred(stored: Stored) -> Ints:
    if stored.has("layers", "genotypes"):
        calls = np.array(stored.get("layers", "genotypes"))
    elif stored.has("layers", "posterior"):
        chances = stored.get("layers", "posterior")
        calls = np.where(np.isnan(chances), MISSING, chances > 0.5)
    else:
        raise MissingError(f"The result {stored.key!r}, from `{stored.record['tool']}`, holds no genotypes.")
    return calls.astype(np.int8)


def variant_places(adata: AnnData) -> tuple[Array, Ints]:
    """Each variant's standard chromosome name and position; empty and -1 where they are unknown."""
    chromosome = find_column(adata.var, CHROMOSOME_COLUMNS)
    position = find_column(adata.var, ("pos", "position", "coord"))
    if chromosome is None or position is None:
        return np.full(adata.n_vars, "", object), np.full(adata.n_vars, -1)
    position = pd.to_numeric(position.astype(object), errors="coerce").astype(float)
    is_known = (chromosome.notna() & position.notna()).to_numpy()
    return np.where(is_known, np.asarray(chromosome_column(chromosome), object), ""), np.where(
        is_known, position, -1
    ).astype(int)


def population_frequencies(adata: AnnData) -> Floats:
    """How common each variant is in the population, by `var`; 0 where that is not known."""
    given = find_column(adata.var, ("population_frequency", "freq", "pop_af", "gnomad", "gnomad_af"))
    if given is None:
        return np.zeros(adata.n_vars)
    return np.nan_to_num(pd.to_numeric(given.astype(object), errors="coerce").to_numpy(float))


def variant_labels(adata: AnnData) -> pd.Series:
    """What to call each variant in a picture: its name in `var`, such as `NRAS p.G12D`, or else its own."""
    own = adata.var_names.to_series().astype(object)
    names, genes = (find_column(adata.var, spellings) for spellings in (("name", "protein"), ("symbol", "gene")))
    if names is None and genes is None:
        return own
    labels = (names if names is not None else genes).astype(object)  # type: ignore[union-attr]
    is_given = labels.notna() & (labels != "")
    labels = labels.astype(str).where(is_given, own)
    places = pd.Series(variant_places(adata)[1], own.index).astype(str).replace("-1", "")
    return labels.where(~labels.duplicated(keep=False), labels + " " + places)


def variant_events(adata: AnnData, nodes: Ints, supports: Array, sites: Ints | slice = slice(None)) -> pd.DataFrame:
    """The variants, or those at the positions `sites`, as events on the branches `nodes`."""
    chromosome, position = variant_places(adata)
    places = {"chr": chromosome[sites], "start": position[sites], "end": position[sites]}
    return pd.DataFrame({"node": nodes, "kind": "snv", "name": adata.var_names[sites], **places, "support": supports})


def has_counts(adata: AnnData) -> bool:
    """Whether there are read counts."""
    return "alt" in adata.layers and "total" in adata.layers


def find_counts(adata: AnnData) -> tuple[sparse.csc_array, sparse.csc_array]:
    """The checked variant and total read counts. NaN means no reads."""
    check_adata(adata)
    if not has_counts(adata):
        raise MissingError(
            "Read counts belong in the layers 'alt' and 'total', but there are "
            f"{examples(layer_names(adata), 20) or 'none'}. "
            "`sp.io.read_snv` fills them from files that have counts."
        )
    alt, total = (_counts(adata, name) for name in ("alt", "total"))
    excess = (alt > total).tocoo()
    if excess.nnz:
        row = excess.row[0]
        column = excess.col[0]
        raise InputError(
            f"`alt` is above `total` in {excess.nnz} entries, such as {alt[row, column]} of {total[row, column]} "
            "reads for "
            f"cell {adata.obs_names[row]!r} at {adata.var_names[column]!r}. `total` must count variant and "
            "reference reads."
        )
    return alt, total


def _counts(adata: AnnData, name: str) -> sparse.csc_array:
    layer = adata.layers[name]
    if sparse.issparse(layer):
        counts = sparse.csc_array(layer, copy=True)
    else:
        parts = [sparse.csc_array(np.asarray(layer[:, part])) for part in blocks(adata.n_vars, adata.n_obs)]
        counts = sparse.hstack(parts, format="csc") if parts else sparse.csc_array(adata.shape)
    counts.sum_duplicates()
    values = np.nan_to_num(counts.data, posinf=-np.inf)
    bad = np.flatnonzero((values < 0) | (values != np.round(values)) | (values >= 2**31))
    if len(bad):
        row = counts.indices[bad[0]]
        column = np.searchsorted(counts.indptr, bad[0], side="right") - 1
        raise InputError(
            f"`layers[{name!r}]` holds {counts.data[bad[0]]:g} for cell {adata.obs_names[row]!r} at "
            f"{adata.var_names[column]!r}, "
            "but read counts are whole and never negative. Use 0 where there are no reads."
        )
    counts = sparse.csc_array((values.astype(np.int32), counts.indices, counts.indptr), counts.shape)
    counts.eliminate_zeros()
    return counts


def call_from_counts(
    alt: sparse.csc_array,
    total: sparse.csc_array,
    min_depth: int = MIN_DEPTH,
    min_alt: int = MIN_ALT,
    min_fraction: float = MIN_FRACTION,
    homozygous: float = HOMOZYGOUS,
) -> Ints:
    """Calls by thresholds; see :func:`~scphylo.pp.call_genotypes`."""
    calls = np.empty(total.shape, np.int8)
    for part in blocks(total.shape[1], total.shape[0]):
        variant = alt[:, part].toarray()
        depth = total[:, part].toarray()
        share = variant / np.maximum(depth, 1)
        is_mutated = (variant >= min_alt) & (share >= min_fraction)
        calls[:, part] = np.where(depth < min_depth, MISSING, is_mutated * (1 + (share >= homozygous)))
    return calls


def dense(matrix: Any) -> Array:
    """Any matrix as a numpy array."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)
