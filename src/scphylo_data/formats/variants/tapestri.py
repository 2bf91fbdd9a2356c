"""Mission Bio's Tapestri files: the `.h5` of its pipeline and of Mosaic, and the older `.loom`.

Both are HDF5. The `.h5` has up to three assays, each with matrices whose rows are cells, and with the attributes of its
rows (`ra`) and columns (`ca`)::

    assays/dna_variants          layers/NGT, DP, AF    ra/barcode, sample_name    ca/id, CHROM, POS, REF, ALT, amplicon
    assays/dna_read_counts       layers/read_counts    ra/barcode, sample_name    ca/id, CHROM, start_pos, end_pos
    assays/protein_read_counts   layers/read_counts    ra/barcode, sample_name    ca/id

NGT is the call, DP the depth, AF the variant allele frequency, and AD, where there is one, the variant reads. A loom
has only the variants, as rows: the calls in `matrix`, the others in `layers`, and `row_attrs` and `col_attrs`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata.utils import make_index_unique

from scphylo_core.numerics.arrays import Array, Bools, Ints
from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_core.runtime.parallel import blocks
from scphylo_data.formats.grid import Grid, check_size
from scphylo_data.formats.variants.fields import LOCUS_COLUMNS, NO_CALL, NO_VARIANT, named_by_place
from scphylo_data.genome import chromosome_name
from scphylo_data.inputs.regions import COLUMN, Regions
from scphylo_data.inputs.states import MISSING
from scphylo_data.text.source import Source

# Our names for the attributes of variants, and for those of amplicons.
_VARIANT_COLUMNS = {"CHROM": "chr", "POS": "pos", "REF": "ref", "ALT": "alt", "amplicon": COLUMN}
_AMPLICON_COLUMNS = {"CHROM": "chr", "start_pos": "start", "end_pos": "end"}
# An id such as chr1:115256529:T/C, perhaps after a gene.
_VARIANT_ID = r"(?:^|:)(?P<chr>[^:]+):(?P<pos>\d+):(?P<ref>[^:/]*)[:/](?P<alt>[^:/]*)$"
# The entries that are read at a time, since an unfiltered file's frequencies take gigabytes.
_ENTRIES_PER_BLOCK = 20_000_000


class TapestriFile(NamedTuple):
    """The calls and counts of cells by `variants`, and those cells' reads of `amplicons` and `antibodies`, if any."""

    variants: Grid
    amplicons: Regions | None = None
    antibodies: pd.DataFrame | None = None


class _VariantAssay(NamedTuple):
    """Where an open file keeps its variants. The `layers` are HDF5 datasets, and the attributes HDF5 groups."""

    layers: dict[str, Any]
    cell_attributes: Any
    variant_attributes: Any
    is_loom: bool

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of cells and of variants."""
        stored = self.layers["NGT" if "NGT" in self.layers else "DP"].shape
        return stored[::-1] if self.is_loom else stored

    def read(self, layer: str, cells: slice, is_kept: Bools) -> Array:
        """A layer as some cells by the kept variants, with -1 for NaN."""
        block = self.layers[layer][:, cells].T if self.is_loom else self.layers[layer][cells]
        block = block[:, is_kept]
        return np.nan_to_num(block, nan=MISSING)


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    """The open HDF5 file. Whatever a damaged or foreign file raises while it is open becomes an InputError."""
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


def read_tapestri(source: Source) -> TapestriFile:
    """All assays of the file, over the cells of its variants."""
    with _opened(source) as file:
        assay = _variant_assay(source, file)
        if "NGT" not in assay.layers and "DP" not in assay.layers:
            raise source.error("the variants have neither calls (NGT) nor depths (DP). Use the pipeline's own file.")
        check_size(source, *assay.shape)
        n_cells, n_variants = assay.shape

        cell_attributes = _attributes(assay.cell_attributes, n_cells)
        var = _var(source, _attributes(assay.variant_attributes, n_variants))
        is_kept = ~var["alt"].isin(NO_VARIANT).to_numpy()
        grid = Grid(_obs(cell_attributes), var[is_kept].copy(), _matrices(source, assay, is_kept))

        if assay.is_loom:
            return TapestriFile(grid)
        antibodies = None
        if "protein_read_counts" in file["assays"]:
            antibodies = _antibody_reads(source, file["assays/protein_read_counts"], cell_attributes)
        if "dna_read_counts" not in file["assays"]:
            return TapestriFile(grid, antibodies=antibodies)
        regions = _amplicon_reads(source, file["assays/dna_read_counts"], cell_attributes, grid.var)
        if regions is not None and COLUMN not in grid.var:
            chromosomes = np.array([chromosome_name(name) for name in grid.var["chr"]])
            grid.var[COLUMN] = regions.covering(chromosomes, grid.var["pos"].to_numpy())
        return TapestriFile(grid, regions, antibodies)


def _variant_assay(source: Source, file: Any) -> _VariantAssay:
    if "assays" not in file:
        layers = dict(file.get("layers", {})) | {"NGT": file["matrix"]}
        return _VariantAssay(layers, file.get("col_attrs", {}), file.get("row_attrs", {}), is_loom=True)
    if "dna_variants" not in file["assays"]:
        raise source.error(
            f"the assay `dna_variants` is absent; there are {examples(file['assays']) or 'none'}. "
            "Use the file that the DNA pipeline wrote."
        )
    group = file["assays/dna_variants"]
    return _VariantAssay(dict(group.get("layers", {})), group.get("ra", {}), group.get("ca", {}), is_loom=False)


def _attributes(group: Any, length: int) -> pd.DataFrame:
    """A table of the datasets in `group` that have `length` values. Strings may be of fixed or free length."""
    columns = {}
    for name, dataset in group.items():
        if getattr(dataset, "shape", None) != (length,):
            continue
        if dataset.dtype.kind in "SO":
            columns[name] = np.asarray(dataset.asstr("utf-8", "replace")[:], object)
        else:
            columns[name] = dataset[:]
    return pd.DataFrame(columns, pd.RangeIndex(length))


def _obs(attributes: pd.DataFrame) -> pd.DataFrame:
    """The cells' attributes, indexed by their barcodes, or else by their ids or numbers."""
    if "sample" not in attributes:
        attributes = attributes.rename(columns={"sample_name": "sample"})
    if "barcode" in attributes:
        names = attributes["barcode"].astype(str)
    elif "CellID" in attributes:
        names = attributes["CellID"].astype(str)
    else:
        names = attributes.index.to_series().astype(str)

    # Samples of a merged file draw their barcodes from one list.
    if names.duplicated().any() and "sample" in attributes:
        names = names + "-" + attributes["sample"].astype(str)
    else:
        attributes = attributes.drop(columns="barcode", errors="ignore")
    return attributes.set_axis(pd.Index(names.to_numpy(object)))


def _var(source: Source, attributes: pd.DataFrame) -> pd.DataFrame:
    """The variants' attributes, with `chr`, `pos`, `ref` and `alt` first. Any that are lacking come from the ids."""
    var = attributes.rename(columns=_VARIANT_COLUMNS)
    lacking = [name for name in LOCUS_COLUMNS if name not in var]
    if lacking:
        loci = var["id"].astype(str).str.extract(_VARIANT_ID) if "id" in var else None
        if loci is None or loci["pos"].isna().any():
            raise source.error(
                "the variants have neither CHROM, POS, REF and ALT nor ids such as chr1:115256529:T/C, so this is no "
                "file of Tapestri's DNA pipeline."
            )
        var[lacking] = loci[lacking]
    var = var.astype({"chr": str, "pos": np.int64})
    others = var.columns.drop(LOCUS_COLUMNS)
    return named_by_place(var[[*LOCUS_COLUMNS, *others]])


def _matrices(source: Source, assay: _VariantAssay, is_kept: Bools) -> dict[str, Ints]:
    """Cells by the kept variants: the calls as `X`, and the counts `alt` and `total`, as far as the file has them."""
    layers = {}
    if "NGT" in assay.layers:
        layers["X"] = _calls(source, assay, is_kept)
    if "DP" in assay.layers and ("AD" in assay.layers or "AF" in assay.layers):
        layers |= _counts(assay, is_kept)
    return layers


def _calls(source: Source, assay: _VariantAssay, is_kept: Bools) -> Ints:
    n_cells, n_variants = assay.shape
    calls = np.empty((n_cells, is_kept.sum()), np.int8)
    for cells in blocks(n_cells, n_variants, _ENTRIES_PER_BLOCK):
        block = assay.read("NGT", cells, is_kept)
        if not np.isin(block, (MISSING, 0, 1, 2, NO_CALL)).all():
            raise source.error("the calls are not all 0, 1, 2 or 3, so these are no genotypes of Tapestri.")
        calls[cells] = np.where(block == NO_CALL, MISSING, block)
    return calls


def _counts(assay: _VariantAssay, is_kept: Bools) -> dict[str, Ints]:
    """The layers `alt` and `total`. Without AD, the variant reads are the frequency times the depth, rounded."""
    n_cells, n_variants = assay.shape
    parts = blocks(n_cells, n_variants, _ENTRIES_PER_BLOCK)
    has_alt_reads = "AD" in assay.layers
    is_percent = not has_alt_reads and any(assay.read("AF", cells, is_kept).max(initial=0) > 1 for cells in parts)
    full_frequency = 100 if is_percent else 1

    alt = np.empty((n_cells, is_kept.sum()), np.int32)
    total = np.empty_like(alt)
    for cells in parts:
        depth = np.maximum(assay.read("DP", cells, is_kept), 0)
        if has_alt_reads:
            alt_reads = assay.read("AD", cells, is_kept)
        else:
            alt_reads = assay.read("AF", cells, is_kept).astype(float) * depth / full_frequency
        total[cells] = depth
        alt[cells] = np.clip(np.rint(alt_reads), 0, depth)
    return {"alt": alt, "total": total}


def _amplicon_reads(source: Source, assay: Any, cell_attributes: pd.DataFrame, var: pd.DataFrame) -> Regions | None:
    """The reads of the variants' cells in each amplicon; None, with a warning, if the assay has other cells."""
    reads = assay["layers/read_counts"][:]
    rows = _matching_rows(cell_attributes, _attributes(assay.get("ra", {}), len(reads)))
    if (rows < 0).any():
        warn(
            f"{source.path}: the cells of `dna_read_counts` are not those of the variants, so its depths are left out."
        )
        return None
    amplicon_attributes = _attributes(assay.get("ca", {}), reads.shape[1])
    return Regions(_amplicon_places(amplicon_attributes, var), reads[rows])


def _antibody_reads(source: Source, assay: Any, cell_attributes: pd.DataFrame) -> pd.DataFrame | None:
    """The variants' cells by antibodies: their reads, or NaN for a cell that the assay lacks; None if it lacks all."""
    if "layers/read_counts" not in assay or "ca/id" not in assay:
        source.warn("`protein_read_counts` lacks `layers/read_counts` or `ca/id`, so its antibodies are left out.")
        return None
    reads = assay["layers/read_counts"][:].astype(np.float32)
    rows = _matching_rows(cell_attributes, _attributes(assay.get("ra", {}), len(reads)))
    is_measured = rows >= 0
    if not is_measured.any():
        source.warn("The cells of `protein_read_counts` are not those of the variants, so its antibodies are left out.")
        return None
    if not is_measured.all():
        source.warn(
            f"{(~is_measured).sum():,} of the {len(rows):,} cells are not in `protein_read_counts`, so their counts "
            "of antibodies are NaN."
        )

    ids = _attributes(assay["ca"], reads.shape[1])["id"].astype(str)
    # HDF5 and zarr would take the slash in a name such as HLA-A/B/C for a path.
    names = make_index_unique(pd.Index([name.replace("/", "_") for name in ids], dtype=object))
    return pd.DataFrame(np.where(is_measured[:, None], reads[rows], np.nan), columns=names)


def _amplicon_places(attributes: pd.DataFrame, var: pd.DataFrame) -> pd.DataFrame:
    """The `places` of Regions: as the file gives them, or else from each amplicon's first variant to its last."""
    names = pd.Index(attributes.get("id", attributes.index).astype(str), dtype=object)
    if set(_AMPLICON_COLUMNS) <= set(attributes):
        spans = attributes[list(_AMPLICON_COLUMNS)].rename(columns=_AMPLICON_COLUMNS).set_axis(names)
    else:
        amplicon_of_variant = var.get(COLUMN, pd.Series("", var.index, dtype=object))
        spans = var.groupby(amplicon_of_variant).agg(chr=("chr", "first"), start=("pos", "min"), end=("pos", "max"))
        spans = spans.reindex(names)

    chromosomes = [chromosome_name(str(name)) if pd.notna(name) else "" for name in spans["chr"]]
    places = spans[["start", "end"]].fillna(-1).astype(np.int64)
    places.insert(0, "chr", np.array(chromosomes, object))
    return places


def _matching_rows(variant_cells: pd.DataFrame, assay_cells: pd.DataFrame) -> Ints:
    """For each cell of the variants, its row among the cells of another assay, or -1 if it is not there.

    The assays may order their cells differently, and the variants may keep the barcodes under any attribute.
    """
    best_rows = np.full(len(variant_cells), -1)
    if "barcode" not in assay_cells:
        return best_rows
    # The samples of a merged file draw their barcodes from one list. A lone sample may have another name in each assay.
    sample_names = [cells["sample_name"] for cells in (variant_cells, assay_cells) if "sample_name" in cells]
    is_merged = len(sample_names) == 2 and any(names.nunique() > 1 for names in sample_names)

    def cell_keys(cells: pd.DataFrame, column: str) -> pd.Index:
        names = cells[column].astype(str)
        return pd.Index(names + cells["sample_name"].astype(str) if is_merged else names)

    assay_keys = cell_keys(assay_cells, "barcode")
    barcode_first = sorted(variant_cells.columns, key=lambda column: column != "barcode")
    for column in barcode_first:
        keys = cell_keys(variant_cells, column)
        if keys.is_unique and assay_keys.is_unique:
            rows = assay_keys.get_indexer(keys)
            if (rows >= 0).sum() > (best_rows >= 0).sum():
                best_rows = rows
    return best_rows
