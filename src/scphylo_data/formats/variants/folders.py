"""Variants that come as several files: from cellSNP, and from Tapestri Insights."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from scphylo_core.runtime.errors import InputError, examples
from scphylo_data.formats.annotations import typed_columns
from scphylo_data.formats.grid import Grid, check_size
from scphylo_data.formats.variants.fields import call, count
from scphylo_data.formats.variants.vcf import read_vcf
from scphylo_data.text.source import UNPACKING_ERRORS, Source
from scphylo_data.text.table import find_table
from scphylo_data.text.tokens import number, text

MatrixReader = Callable[[Path, Callable[[str], float]], Grid]


def beside(folder: Path, stem: str) -> Path | None:
    """The file in `folder` that is called `stem`, whatever its letter case and extensions."""
    return next(
        (path for path in sorted(folder.iterdir()) if f"{path.name.lower()}.".startswith(f"{stem.lower()}.")), None
    )


def read_names(path: Path) -> list[str]:
    """One name per line."""
    return [text(line) for line in Source(path).lines() if line.strip()]


def is_market(source: Source) -> bool:
    """Whether this is a Matrix Market file."""
    return source.kind == "text" and next(source.lines(), "").lower().startswith("%%matrixmarket")


def read_market(source: Source) -> sparse.csr_matrix:
    """The counts as they lie. scipy's reader is not used, as a damaged file can crash the process in it."""
    lines = enumerate(source.lines())
    banner = next(lines, (0, ""))[1].lower().split()
    n_above, sizes = next(((i + 1, line.split()) for i, line in lines if line.strip() and line[0] != "%"), (0, []))
    try:
        shape = tuple(int(size) for size in sizes)
        if banner[2:3] + banner[4:] not in (["coordinate", "general"], ["array", "general"]) or "pattern" in banner:
            raise ValueError("only general matrices of numbers hold counts")
        check_size(source, max(shape[:2]), 1)
        n_entries = shape[2] if banner[2] == "coordinate" else shape[0] * shape[1]
        with source.open_bytes() as handle:
            entries = np.loadtxt(handle, comments="%", skiprows=n_above, ndmin=2) if n_entries else np.zeros((0, 3))
        if len(entries) != n_entries or (entries != entries.round()).any() or (np.abs(entries) >= 2**31).any():
            raise ValueError(f"it does not hold the {n_entries:,} whole numbers that it declares")
        if banner[2] == "array":
            return sparse.csr_matrix(entries.reshape(shape[::-1]).T.astype(np.int32))
        rows, columns, counts = entries.astype(np.int32).T
        return sparse.csr_matrix((counts, (rows - 1, columns - 1)), shape[:2])
    except InputError:
        raise
    except (ValueError, OverflowError, IndexError, UserWarning, *UNPACKING_ERRORS) as error:
        raise source.error(f"this is not a whole Matrix Market file ({error}). It may be truncated.") from error


def read_cellsnp(folder: Path) -> Grid:
    """Sparse counts. DP counts reference and variant reads, which is what `total` means."""
    paths = {stem: beside(folder, f"cellSNP.{stem}") for stem in ("base.vcf", "samples", "tag.AD", "tag.DP")}
    sites, cells, alt, total = paths.values()
    if sites is None or cells is None or alt is None or total is None:
        absent = ", ".join(f"cellSNP.{stem}" for stem, path in paths.items() if path is None)
        raise InputError(f"{folder}: the folder lacks {absent}. Copy all of cellSNP's output.")
    grid = Grid(pd.DataFrame(index=pd.Index(read_names(cells))), read_vcf(Source(sites), keeps_all=True).bins)
    for name, path in {"alt": alt, "total": total}.items():
        source = Source(path)
        counts = grid.layers[name] = read_market(source).T.tocsr()
        if counts.shape != (len(grid.cells), len(grid.bins)):
            raise source.error(
                f"the matrix has {counts.shape[0]} cells and {counts.shape[1]} sites, but the folder lists "
                f"{len(grid.cells)} and {len(grid.bins)}. Use the files of one run."
            )
    return grid


def read_insights(folder: Path, read: MatrixReader) -> Grid:
    """Calls from NGT, counts from DP and AF (in percent), and notes from Variants, as far as they are there."""
    calls, depths, percents, notes = (beside(folder, stem) for stem in ("NGT", "DP", "AF", "Variants"))
    if calls is None:
        raise InputError(f"{folder}: the folder lacks NGT.csv. Export the genotypes from Tapestri Insights.")
    grid = read(calls, call)
    if depths and percents:
        total = aligned(read(depths, count), grid, depths)
        share = np.nan_to_num(aligned(read(percents, lambda field: number(field, True)), grid, percents)) / 100
        grid.layers |= {"alt": np.rint(share * total).astype(np.int32), "total": total.astype(np.int32)}
    if notes:
        table = find_table(
            Source(notes), lambda table: table if table.find(["Variant"]) == 0 else None, "a column 'Variant'."
        )
        rows = [fields for _, fields in table.rows()]
        described = typed_columns(table.header[1:], [row[1:] for row in rows]).set_axis([text(row[0]) for row in rows])
        described = described[~described.index.duplicated()].select_dtypes(exclude=bool)
        grid.bins = grid.bins.join(described.rename(columns={name: f"{name}_insights" for name in grid.bins}))
    return grid


def aligned(other: Grid, grid: Grid, path: Path) -> np.ndarray:
    """The matrix of `other`, in the order of `grid`, which must have the same cells and variants."""
    order = []
    for what, theirs, ours in (
        ("cells", other.cells.index, grid.cells.index),
        ("variants", other.bins.index, grid.bins.index),
    ):
        if not theirs.equals(ours) and (theirs.has_duplicates or sorted(theirs) != sorted(ours)):
            odd = examples(theirs.symmetric_difference(ours))
            raise InputError(f"{path}: its {what} are not those of the file that it goes with; they differ in {odd}.")
        order.append(np.arange(len(ours)) if theirs.equals(ours) else theirs.get_indexer(ours))
    return other.layers["X"][np.ix_(*order)]
