"""Finding the variant calls and the read counts in an AnnData."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.runtime.errors import InputError, MissingError, examples
from scphylo_core.runtime.parallel import blocks
from scphylo_core.runtime.progress import notify
from scphylo_data.genome import CHROMOSOME_COLUMNS, as_numbers, chromosome_column, find_column
from scphylo_data.inputs.matrices import dense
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
_MIN_CALLED_SHARE = 0.2
# Counts are kept as int32, which holds the numbers below this.
_INT32_LIMIT = 2**31


def find_calls(adata: AnnData, layer: str | None = None) -> Ints:
    """The calls, cells by variants, as int8: 0, 1 or 2 variant alleles, and -1 for missing.

    They come from `layer`, else from the one result of `call_genotypes`, else X, else the read counts.
    `layer` may also be the key of a result that inferred genotypes, or "X".
    """
    check_adata(adata)
    layers = layer_names(adata)
    layer_hint = f"Layers on offer: {examples(layers, 20) or 'none'}."
    if layer is None:
        layer = _called_genotypes_key(adata)
    if layer is not None and layer not in layers:
        if layer in stored_keys(adata):
            return _inferred_genotypes(read_result(adata, layer))
        if layer != "X":
            raise MissingError(f"There is no layer {layer!r}. {layer_hint}")

    matrix = adata.layers[layer] if layer in layers else adata.X
    if matrix is None and has_counts(adata):
        notify("scphylo: genotypes were called from the read counts. `sp.pp.call_genotypes` has the settings.")
        return call_from_counts(*find_counts(adata))
    if matrix is None or adata.n_vars == 0:
        raise MissingError(f"`X` holds no variant calls. {layer_hint}")

    values = np.nan_to_num(dense(matrix[:]), nan=MISSING)
    is_bad = (values < MISSING) | (values > 2) | (values != values.astype(np.int8))
    if is_bad.any():
        raise InputError(
            f"Variant calls are 0, 1, 2, and -1 or NaN for missing, but the matrix holds {values[is_bad][0]:g}. "
            f"Recode a missing 3 as -1, and keep read counts in the layers 'alt' and 'total'. {layer_hint}"
        )
    return values.astype(np.int8)


def _called_genotypes_key(adata: AnnData) -> str | None:
    """The key of the one result of `call_genotypes`; None if there is none."""
    keys = stored_keys(adata, tool="call_genotypes")
    if len(keys) > 1:
        raise InputError(f"Several results hold calls: {examples(keys, 10)}. Choose one with `layer=`.")
    return keys[0] if keys else None


def _inferred_genotypes(stored: Stored) -> Ints:
    """The genotypes of a result, cells by variants. If it has only a posterior, the likelier of 0 and 1 is taken."""
    if stored.has("layers", "genotypes"):
        calls = np.array(stored.get("layers", "genotypes"))
    elif stored.has("layers", "posterior"):
        probabilities = stored.get("layers", "posterior")
        calls = np.where(np.isnan(probabilities), MISSING, probabilities > 0.5)
    else:
        raise MissingError(f"The result {stored.key!r}, from `{stored.record['tool']}`, holds no genotypes.")
    return calls.astype(np.int8)


def find_observations(adata: AnnData, data: str = "auto", layer: str | None = None) -> Ints | tuple[Ints, Ints]:
    """The calls, or the dense variant and total reads. `data` is "calls", "reads", or "auto" for the better of them.

    Each matrix is cells by variants. Reads are better, unless only mutated cells have any, as when each cell was called
    apart and the files merged.
    """
    if data == "reads" and layer is not None:
        raise InputError("`layer` names a layer of calls, so it does not go with `data='reads'`. Drop one of them.")
    all_missing = "Every entry is missing, so there is nothing to fit. Check the filters, `data` and `layer`."

    may_use_reads = data == "auto" and layer is None and has_counts(adata)
    if data == "reads" or may_use_reads:
        alt, total = (counts.toarray() for counts in find_counts(adata))
        if data == "reads" or not _lacks_reference_reads(adata, total):
            if not total.any():
                raise InputError(all_missing)
            return alt, total
        notify("scphylo: most reference calls have no reads, so the calls are used rather than the counts.")

    calls = find_calls(adata, layer)
    if calls.max() < 0:
        raise InputError(all_missing)
    return calls


def _lacks_reference_reads(adata: AnnData, total: Ints) -> bool:
    """Whether most of the entries that X calls unmutated have no reads in `total`."""
    if adata.X is None:
        return False
    is_reference = dense(adata.X[:]) == 0
    return bool(is_reference.any() and (total[is_reference] == 0).mean() > 0.5)


def usable_calls(adata: AnnData, layer: str | None, *, takes_reads: bool = True) -> Ints | None:
    """The calls; or None if the read counts should be weighed instead, as there are no calls or hardly any."""
    can_use_reads = takes_reads and layer is None and has_counts(adata)
    if can_use_reads and not has_calls(adata):
        return None
    calls = find_calls(adata, layer)
    if not has_counts(adata):
        return calls

    _, total = find_counts(adata)
    n_called = np.count_nonzero(calls >= 0)
    if n_called >= _MIN_CALLED_SHARE * total.nnz:
        return calls
    if can_use_reads:
        return None
    raise InputError(
        f"{(calls < 0).mean():.2%} of the calls are missing, as the reads are too thin for thresholds. Without "
        "`layer` and with the default preset, model and rates, the read counts are weighed instead."
    )


def are_too_thin_to_call(adata: AnnData) -> bool:
    """Whether there are read counts, of which hardly any are deep enough for a call."""
    if not has_counts(adata):
        return False
    _, total = find_counts(adata)
    return np.count_nonzero(total.data >= MIN_DEPTH) < _MIN_CALLED_SHARE * total.nnz


def variant_places(adata: AnnData) -> tuple[Array, Ints]:
    """Each variant's standard chromosome name and position; empty and -1 where they are unknown."""
    chromosome = find_column(adata.var, CHROMOSOME_COLUMNS)
    position = find_column(adata.var, ("pos", "position", "coord"))
    if chromosome is None or position is None:
        return np.full(adata.n_vars, "", object), np.full(adata.n_vars, -1)

    names = np.asarray(chromosome_column(chromosome), object)
    positions = as_numbers(position)
    is_known = chromosome.notna().to_numpy() & ~np.isnan(positions)
    return np.where(is_known, names, ""), np.where(is_known, positions, -1).astype(int)


def population_frequencies(adata: AnnData, *, unknown: float = 0.0) -> Floats:
    """How common each variant is in the population, by `var`; `unknown` where that is not given."""
    column = find_column(adata.var, ("population_frequency", "freq", "pop_af", "gnomad", "gnomad_af"))
    if column is None:
        return np.full(adata.n_vars, unknown)
    return np.nan_to_num(as_numbers(column), nan=unknown)


def variant_labels(adata: AnnData) -> pd.Series:
    """What to call each variant in a picture: its name or gene in `var`, such as `NRAS p.G12D`, or else its index."""
    identifiers = adata.var_names.to_series().astype(object)
    column = find_column(adata.var, ("name", "protein", "symbol", "gene"))
    if column is None:
        return identifiers
    column = column.astype(object)
    is_given = column.notna() & (column != "")
    labels = column.astype(str).where(is_given, identifiers)

    # Variants that would share a label, as those of one gene may, are told apart by their positions.
    _, positions = variant_places(adata)
    position_texts = pd.Series(positions, identifiers.index).astype(str).replace("-1", "")
    is_unique = ~labels.duplicated(keep=False)
    return labels.where(is_unique, labels + " " + position_texts)


def variant_events(adata: AnnData, nodes: Ints, supports: Array, sites: Ints | slice = slice(None)) -> pd.DataFrame:
    """The variants, or those at the positions `sites`, as events on the branches `nodes`."""
    chromosome, position = variant_places(adata)
    return pd.DataFrame(
        {
            "node": nodes,
            "kind": "snv",
            "name": adata.var_names[sites],
            "chr": chromosome[sites],
            "start": position[sites],
            "end": position[sites],
            "support": supports,
        }
    )


def has_calls(adata: AnnData) -> bool:
    """Whether there are calls, in X or from `call_genotypes`."""
    return adata.X is not None or bool(stored_keys(adata, tool="call_genotypes"))


def has_counts(adata: AnnData) -> bool:
    """Whether there are read counts."""
    return "alt" in adata.layers and "total" in adata.layers


def find_counts(adata: AnnData) -> tuple[sparse.csc_array, sparse.csc_array]:
    """The checked variant and total read counts, each as sparse cells by variants. NaN means no reads."""
    check_adata(adata)
    if not has_counts(adata):
        raise MissingError(
            "Read counts belong in the layers 'alt' and 'total', but there are "
            f"{examples(layer_names(adata), 20) or 'none'}. "
            "`sp.io.read_snv` fills them from files that have counts."
        )
    alt = _count_layer(adata, "alt")
    total = _count_layer(adata, "total")

    excess = (alt > total).tocoo()
    if excess.nnz:
        row = excess.row[0]
        column = excess.col[0]
        raise InputError(
            f"`alt` is above `total` in {excess.nnz} entries, such as {alt[row, column]} of {total[row, column]} "
            f"reads for cell {adata.obs_names[row]!r} at {adata.var_names[column]!r}. "
            "`total` must count variant and reference reads."
        )
    return alt, total


def _count_layer(adata: AnnData, name: str) -> sparse.csc_array:
    """One layer of read counts as int32, without stored zeros. Anything but a count or NaN is refused."""
    counts = _sparse_copy(adata, name)
    counts.sum_duplicates()
    # NaN becomes 0, and infinity becomes negative, so that it is refused.
    values = np.nan_to_num(counts.data, posinf=-np.inf)

    is_bad = (values < 0) | (values != np.round(values)) | (values >= _INT32_LIMIT)
    if is_bad.any():
        entry = is_bad.argmax()
        row = counts.indices[entry]
        column = np.searchsorted(counts.indptr, entry, side="right") - 1
        raise InputError(
            f"`layers[{name!r}]` holds {counts.data[entry]:g} for cell {adata.obs_names[row]!r} at "
            f"{adata.var_names[column]!r}, but read counts are whole and never negative. "
            "Use 0 where there are no reads."
        )

    counts = sparse.csc_array((values.astype(np.int32), counts.indices, counts.indptr), counts.shape)
    counts.eliminate_zeros()
    return counts


def _sparse_copy(adata: AnnData, name: str) -> sparse.csc_array:
    """A sparse copy of a layer. A dense layer is read a block of variants at a time, as it may be on disk."""
    layer = adata.layers[name]
    if sparse.issparse(layer):
        return sparse.csc_array(layer, copy=True)
    if adata.n_vars == 0:
        return sparse.csc_array(adata.shape)
    parts = [sparse.csc_array(np.asarray(layer[:, columns])) for columns in blocks(adata.n_vars, adata.n_obs)]
    return sparse.hstack(parts, format="csc")


def call_from_counts(
    alt: sparse.csc_array,
    total: sparse.csc_array,
    *,
    min_depth: int = MIN_DEPTH,
    min_alt: int = MIN_ALT,
    min_fraction: float = MIN_FRACTION,
    homozygous: float = HOMOZYGOUS,
) -> Ints:
    """Calls by thresholds, cells by variants, as int8; see :func:`~scphylo.pp.call_genotypes`."""
    n_cells, n_variants = total.shape
    calls = np.empty(total.shape, np.int8)
    for columns in blocks(n_variants, n_cells):
        variant_reads = alt[:, columns].toarray()
        depth = total[:, columns].toarray()
        variant_share = variant_reads / np.maximum(depth, 1)
        is_mutated = (variant_reads >= min_alt) & (variant_share >= min_fraction)
        is_homozygous = is_mutated & (variant_share >= homozygous)
        n_variant_alleles = np.where(is_homozygous, 2, is_mutated)
        calls[:, columns] = np.where(depth < min_depth, MISSING, n_variant_alleles)
    return calls
