"""Mission Bio's Tapestri files: the `.h5` of its pipeline and of Mosaic, and the older `.loom`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_core.runtime.parallel import blocks
from scphylo_data.formats.grid import Grid, check_size
from scphylo_data.formats.variants.fields import NO_VARIANT, named_by_place
from scphylo_data.genome import chromosome_name
from scphylo_data.inputs.regions import COLUMN, Regions
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.source import Source

_PLACES = {"CHROM": "chr", "POS": "pos", "REF": "ref", "ALT": "alt"}
_ID = r"(?:^|:)(?P<chr>[^:]+):(?P<pos>\d+):(?P<ref>[^:/]*)[:/](?P<alt>[^:/]*)$"


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(source.path, "r") as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise source.error(f"this is not a whole h5ad or Tapestri file ({error}). Copy it again.") from error


def is_tapestri(source: Source) -> bool:
    """Whether this HDF5 file has assays, or is a loom."""
    if source.kind != "hdf5":
        return False
    with _opened(source) as file:
        return "assays" in file or {"matrix", "row_attrs"} <= set(file)


def read_tapestri(source: Source) -> tuple[Grid, Regions | None]:
    """Calls and counts, and the reads of each amplicon if the file has them."""
    with _opened(source) as file:
        is_loom = "assays" not in file
        if not is_loom and "dna_variants" not in file["assays"]:
            raise source.error(
                f"the assay `dna_variants` is absent; there are {examples(file['assays']) or 'none'}. "
                "Use the file that the DNA pipeline wrote."
            )
        assay = file if is_loom else file["assays/dna_variants"]
        layers = dict(assay.get("layers", {})) | ({"NGT": file["matrix"]} if is_loom else {})
        if "NGT" not in layers and "DP" not in layers:
            raise source.error("the variants have neither calls (NGT) nor depths (DP). Use the pipeline's own file.")
        shape = layers["NGT" if "NGT" in layers else "DP"].shape[:: -1 if is_loom else 1]
        check_size(source, *shape)
        cells = _attributes(assay.get("col_attrs" if is_loom else "ra", {}), shape[0])
        var = _variants(source, _attributes(assay.get("row_attrs" if is_loom else "ca", {}), shape[1]))
        is_kept = ~var["alt"].isin(NO_VARIANT).to_numpy()
        grid = Grid(_cells(cells), var[is_kept].copy(), _matrices(source, layers, shape, is_kept, is_loom))
        depths = None if is_loom else file["assays"].get("dna_read_counts")
        return grid, None if depths is None else _regions(source, depths, cells, grid.bins)


def _attributes(group: Any, length: int) -> pd.DataFrame:
    """The entries with one value per cell or variant. Strings may be of fixed or free length."""
    columns = {}
    for name, values in group.items():
        if getattr(values, "shape", None) == (length,):
            is_text = values.dtype.kind in "SO"
            columns[name] = np.asarray(values.asstr("utf-8", "replace")[:], object) if is_text else values[:]
    return pd.DataFrame(columns, pd.RangeIndex(length))


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    table = table.rename(columns={"sample_name": "sample"} if "sample" not in table else {})
    given = next((table[name] for name in ("barcode", "CellID") if name in table), table.index.to_series())
    names = given.astype(str)
    # Samples of a merged file draw their barcodes from one list.
    if names.duplicated().any() and "sample" in table:
        names = names + "-" + table["sample"].astype(str)
    else:
        table = table.drop(columns="barcode", errors="ignore")
    return table.set_axis(pd.Index(names.to_numpy(object)))


def _variants(source: Source, table: pd.DataFrame) -> pd.DataFrame:
    table = table.rename(columns=_PLACES | {"amplicon": COLUMN})
    if lacking := [name for name in _PLACES.values() if name not in table]:
        places = table["id"].astype(str).str.extract(_ID) if "id" in table else None
        if places is None or places["pos"].isna().any():
            raise source.error(
                "the variants have neither CHROM, POS, REF and ALT nor ids such as chr1:115256529:T/C, so this is no "
                "file of Tapestri's DNA pipeline."
            )
        table[lacking] = places[lacking]
    table = table.astype({"chr": str, "pos": np.int64})
    return named_by_place(table[[*_PLACES.values(), *table.columns.drop(list(_PLACES.values()))]])


def _matrices(
    source: Source, layers: dict[str, Any], shape: tuple[int, int], is_kept: Array, is_loom: bool
) -> dict[str, Any]:
    """A block of cells at a time, since an unfiltered file's frequencies take gigabytes."""
    has_counts = "DP" in layers and ("AD" in layers or "AF" in layers)
    types = ({"X": np.int8} if "NGT" in layers else {}) | ({"alt": np.int32, "total": np.int32} if has_counts else {})
    out: dict[str, Ints] = {name: np.empty((shape[0], is_kept.sum()), dtype) for name, dtype in types.items()}

    def read(name: str, rows: slice) -> Array:
        return np.nan_to_num((layers[name][:, rows].T if is_loom else layers[name][rows])[:, is_kept], nan=MISSING)

    parts = blocks(*shape, values=20_000_000)
    is_percent = has_counts and "AD" not in layers and any(read("AF", rows).max(initial=0) > 1 for rows in parts)
    for rows in parts:
        if "X" in out:
            calls = read("NGT", rows)
            if not np.isin(calls, (MISSING, 0, 1, 2, 3)).all():
                raise source.error("the calls are not all 0, 1, 2 or 3, so these are no genotypes of Tapestri.")
            out["X"][rows] = np.where(calls == 3, MISSING, calls)
        if has_counts:
            total = out["total"][rows] = np.maximum(read("DP", rows), 0)
            alt = read("AD", rows) if "AD" in layers else read("AF", rows).astype(float) * total / (1 + 99 * is_percent)
            out["alt"][rows] = np.clip(np.rint(alt), 0, total)
    return out


def _regions(source: Source, assay: Any, cells: pd.DataFrame, var: pd.DataFrame) -> Regions | None:
    """The reads of the amplicons, in the order of `cells`. Variants get the amplicon that they lie in."""
    reads = assay["layers/read_counts"][:]
    rows = _matching_rows(cells, _attributes(assay.get("ra", {}), len(reads)))
    if rows is None:
        warn(
            f"{source.path}: the cells of `dna_read_counts` are not those of the variants, so its depths are left out."
        )
        return None
    given = _attributes(assay.get("ca", {}), reads.shape[1])
    names = pd.Index(given.get("id", given.index).astype(str), dtype=object)
    if {"CHROM", "start_pos", "end_pos"} <= set(given):
        places = given[["CHROM", "start_pos", "end_pos"]].set_axis(["chr", "start", "end"], axis=1).set_axis(names)
    else:
        spans = var.groupby(var.get(COLUMN, var["chr"].astype(object).str[:0]))
        places = spans.agg(chr=("chr", "first"), start=("pos", "min"), end=("pos", "max")).reindex(names)
    chromosomes = [chromosome_name(str(name)) if pd.notna(name) else "" for name in places["chr"]]
    places = places[["start", "end"]].fillna(-1).astype(np.int64)
    places.insert(0, "chr", np.array(chromosomes, object))
    regions = Regions(places, reads[rows])
    if COLUMN not in var:
        var[COLUMN] = regions.covering(np.array([chromosome_name(name) for name in var["chr"]]), var["pos"].to_numpy())
    return regions


def _matching_rows(cells: pd.DataFrame, others: pd.DataFrame) -> Ints | None:
    """Assays may order their cells differently, and name them by any of the cells' attributes."""
    for name in others.columns.intersection(["barcode"]):
        for own in sorted(cells.columns, key=lambda column: column != name):
            keys = [
                table[column].astype(str)
                + (table["sample_name"] if "sample_name" in cells and "sample_name" in others else "")
                for table, column in ((cells, own), (others, name))
            ]
            if keys[0].is_unique and keys[1].is_unique and keys[0].isin(keys[1]).all():
                return pd.Index(keys[1]).get_indexer(keys[0])
    return None
