"""Finding the copy-number states in an AnnData, and reading them as integers in genome order."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from anndata import AnnData
from scipy import sparse

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.runtime.blas import one_blas_thread
from scphylo_core.runtime.errors import InputError, MissingError, check_choice, examples, warn
from scphylo_core.runtime.parallel import blocks, run_tasks
from scphylo_core.runtime.progress import progress_bar
from scphylo_data.genome import Bins
from scphylo_data.inputs.chunked import ChunkedMatrix
from scphylo_data.inputs.kinds import holds_variants, was_counted
from scphylo_data.inputs.matrices import INSPECTED_CELLS, dense, first_rows
from scphylo_data.storage.checks import check_adata, layer_names
from scphylo_data.storage.store import read_result, stored_keys

# The state or call of an entry that is not known.
MISSING = -1
# More copies than any amplification has, and within int16. Higher values are no states.
MAX_STATE = 10_000
ALLELES = ("A", "B")
# Cells whose median is the typical profile. More would hardly change it.
_REFERENCE_CELLS = 1000
# Evenly spaced cells that stand for a larger sample, and from which all smaller samples are drawn.
PART_CELLS = 8000
# The entries in a block of cells that one thread reads at a time.
_BLOCK_ENTRIES = 2_000_000
# A value this close to a whole number is that number, but for the error of storing it as a float.
_ROUNDING_TOLERANCE = 1e-3

# The median state of a tumour is hardly above the first of these, and never above the second.
_HIGH_MEDIAN_STATE = 6
_IMPOSSIBLE_MEDIAN_STATE = 20
# States come in long runs, whereas counts differ between more than this share of neighbouring bins.
_CHANGING_SHARE = 0.6
# Fewer columns than the first may be segments, whose states also differ from each to the next. Columns of one width
# are no segments, so that the second number of those is enough.
_MIN_BINS_OF_SPARSE_COUNTS = 1000
_MIN_EVEN_BINS_OF_SPARSE_COUNTS = 100

Output = TypeVar("Output")


@dataclass
class States:
    """One matrix of states, read a block of cells at a time so that it can stay on disk.

    Attributes
    ----------
    adata
        Cells by bins.
    layer
        The layer that is read; None for X.
    bins
        The bins in genome order, which is the order of the columns that are returned.
    """

    adata: AnnData
    layer: str | None
    bins: Bins
    # Whether any value that was read so far had to be rounded.
    _rounded: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        matrix = self.adata.X if self.layer is None else self.adata.layers[self.layer]
        if matrix is None:
            raise MissingError(f"`X` is empty. {self._layer_hint()}")
        if sparse.issparse(matrix):
            self._matrix = matrix.tocsr()
        elif isinstance(matrix, np.ndarray):
            self._matrix = matrix
        else:
            self._matrix = ChunkedMatrix(matrix)
        self.cell_names = self.adata.obs_names
        # The haplotypes of states that hold only some cells of `adata`.
        self._own_haplotypes: dict[str, States] | None = None
        is_in_genome_order = np.array_equal(self.bins.columns, np.arange(len(self.bins)))
        self._column_order = None if is_in_genome_order else self.bins.columns

    @property
    def n_cells(self) -> int:
        """The number of rows."""
        return len(self.cell_names)

    @property
    def label(self) -> str:
        """How messages call this matrix."""
        return "`X`" if self.layer is None else f"`layers[{self.layer!r}]`"

    @property
    def is_haplotype(self) -> bool:
        """Whether these are the copies of one haplotype, by the name of their layer."""
        return self.layer is not None and self.layer.endswith(ALLELES)

    @cached_property
    def reference(self) -> Ints:
        """The typical state of each bin: its median over evenly spaced cells, or -1."""
        return median_profile(self.sample(_REFERENCE_CELLS))

    @property
    def part(self) -> States:
        """The states of up to 8,000 evenly spaced cells, in memory. Its rows are not those of `adata`."""
        return self if self.n_cells <= PART_CELLS else self._part

    @cached_property
    def _part(self) -> States:
        return self._in_memory(self._spaced_rows(PART_CELLS))

    def of_cells(self, rows: Ints) -> States:
        """The states and haplotypes of the cells at rising `rows`, in memory. Its rows are not those of `adata`."""
        if len(rows) == self.n_cells:
            return self
        chosen = self._in_memory(rows)
        chosen._own_haplotypes = {allele: states._in_memory(rows) for allele, states in self.haplotypes().items()}
        return chosen

    def _in_memory(self, rows: Ints) -> States:
        chosen = copy.copy(self)
        vars(chosen).pop("_part", None)
        chosen._matrix = self._raw(rows)
        chosen._column_order = None
        chosen.cell_names = self.cell_names[rows]
        return chosen

    def rows(self, rows: slice | Ints) -> Ints:
        """The states of some cells (a slice, or rising positions): cells by bins, as int16, with -1 for missing."""
        values = self._raw(rows)
        is_float = values.dtype.kind == "f"
        if is_float:
            values = np.where(np.isnan(values), MISSING, values)
        self._check_range(values, rows)
        if is_float:
            whole = np.rint(values)
            if not self._rounded:
                self._rounded = bool(np.abs(whole - values).max(initial=0) > _ROUNDING_TOLERANCE)
            values = whole
        return np.array(values, np.int16, order="C")

    def map(self, task: Callable[[slice, Ints], Output], n_jobs: int | None = None) -> list[Output]:
        """Call `task(rows, states)` on every block of cells, on threads, and list the outputs in order."""
        return self.map_rows(lambda rows: task(rows, self.rows(rows)), n_jobs)

    def map_rows(self, task: Callable[[slice], Output], n_jobs: int | None = None) -> list[Output]:
        """As :meth:`map`, for a `task(rows)` that reads what it needs by itself."""
        parts = blocks(self.n_cells, len(self.bins), _BLOCK_ENTRIES)
        with progress_bar("reading states", len(parts), "block") as bar, one_blas_thread():
            return run_tasks(task, parts, n_jobs=n_jobs, on_done=bar.update)

    def glance(self, rows: slice, columns: slice) -> Array:
        """The rounded values of some cells in a few bins. They are not checked, and a missing one may be NaN."""
        values = np.ascontiguousarray(self._raw(rows)[:, columns])
        return np.rint(values) if values.dtype.kind == "f" else values

    def groups(self, groups: Sequence[Ints]) -> Iterator[Ints]:
        """The states of each group of rows, as cells by bins. All are read in one pass, which matters on disk."""
        rows = np.unique(np.concatenate(groups))
        parts = blocks(len(rows), len(self.bins))
        states = np.concatenate([narrowed(self.rows(rows[part])) for part in parts])
        return (states[np.searchsorted(rows, group)].astype(np.int16) for group in groups)

    def load(self) -> Ints:
        """All states, cells by bins, as int8 if they fit."""
        return np.concatenate(self.map(lambda _, block: narrowed(block)))

    def sample(self, n_cells: int) -> Ints:
        """The states of up to `n_cells` evenly spaced cells, as cells by bins."""
        source = self.part if n_cells <= PART_CELLS else self
        return source.rows(source._spaced_rows(n_cells))

    def haplotypes(self) -> dict[str, States]:
        """The states per haplotype that go with these totals, by allele; empty if there are none."""
        if self._own_haplotypes is not None:
            return self._own_haplotypes
        # Haplotype A is in the layer `A` for X or `state`, and in `<key>_A` for `<key>_state` or `<key>`.
        total_layer = self.layer or "state"
        prefix = f"{total_layer}_".removesuffix("state_")
        layers = {allele: prefix + allele for allele in ALLELES}
        if not all(layer in self.adata.layers for layer in layers.values()):
            return {}
        return {allele: States(self.adata, layer, self.bins) for allele, layer in layers.items()}

    def of_allele(self, allele: str | None) -> States:
        """The states of one haplotype, or these totals if `allele` is None."""
        check_choice("allele", allele, (None, *ALLELES))
        if allele is None:
            return self
        haplotypes = self.haplotypes()
        if not haplotypes:
            raise MissingError(f"{self.label} has no states per haplotype: the layers 'A' and 'B' hold those.")
        return haplotypes[allele]

    def inspected_values(self) -> Floats:
        """The stored numbers of the evenly spaced cells from which their kind is judged: cells by bins, unchecked."""
        return self._raw(self._spaced_rows(INSPECTED_CELLS)).astype(np.float32)

    def check(self) -> None:
        """Refuse, from a sample of cells, values that are no copy numbers; warn if they need rounding."""
        part = self.part
        values = part.inspected_values()
        # A user may have put calls in the place of the counts, so the record of the reading is not enough here.
        is_still_counted = self.layer is None and was_counted(self.adata) and _changes_like_counts(values)
        if looks_like_counts(values) or is_still_counted:
            raise InputError(
                f"{self.label} looks like read counts, not copy-number states: its typical value is "
                f"{np.median(values[values > 0]):g}. `sp.tl.call_cn` calls states from counts. {self._layer_hint()}"
            )

        # Reading the cells as states refuses values that are out of range, and notes whether any were rounded.
        part.rows(part._spaced_rows(INSPECTED_CELLS))
        # The copies of one haplotype rightly lie around 1.
        if looks_like_ratios(values) and not self.is_haplotype:
            warn(
                f"{self.label} lies around 1, like depth ratios, so rounding loses most copies. Run `sp.tl.call_cn` "
                "first, which scales ratios to copy numbers."
            )
        elif part._rounded:
            warn(f"{self.label} holds non-integer values, which are rounded to states. {self._layer_hint()}")

    def _spaced_rows(self, n_cells: int) -> Ints:
        """The positions of up to `n_cells` evenly spaced cells, in rising order."""
        positions = np.linspace(0, self.n_cells - 1, min(n_cells, self.n_cells))
        return np.unique(positions.astype(int))

    def _raw(self, rows: slice | Ints) -> Array:
        """The stored numbers of some cells, unchecked: dense, with the bins in genome order and NaN where masked."""
        block: Any = self._matrix[rows]
        values = dense(block)
        if np.ma.isMaskedArray(block):
            values = np.where(np.ma.getmaskarray(block), np.nan, values)
        if values.dtype.kind not in "biuf":
            try:
                values = values.astype(float)
            except (TypeError, ValueError) as error:
                raise InputError(f"{self.label} must hold numbers ({error}). {self._layer_hint()}") from error
        return values if self._column_order is None else values.take(self._column_order, axis=1)

    def _check_range(self, values: Array, rows: slice | Ints) -> None:
        """Refuse values that are neither missing nor from 0 to `MAX_STATE`."""
        # The extremes settle most cases quickly. Floats need a closer look, as they may lie between -1 and 0.
        lowest_safe = MISSING if values.dtype.kind == "i" else 0
        if not values.size or (values.min() >= lowest_safe and values.max() <= MAX_STATE):
            return
        is_bad = ((values < 0) & (values != MISSING)) | (values > MAX_STATE)
        if is_bad.any():
            row, column = np.unravel_index(is_bad.argmax(), is_bad.shape)
            raise InputError(
                f"{self.label} holds {values[row, column]:g} for cell {self.cell_names[rows][row]!r} in "
                f"bin {self.bins.names[column]!r}, but states run from 0 to {MAX_STATE}, with -1 or NaN for "
                f"missing. Log ratios and scaled values are not states. {self._layer_hint()}"
            )

    def _layer_hint(self) -> str:
        """The sentence of a message that says where else the states might be."""
        others = [name for name in layer_names(self.adata) if name != self.layer]
        if others:
            return f"If another layer holds the states, name it with `layer=`: {examples(others, 20)}."
        return "There is no other layer: integer copy-number calls belong in `layers['state']`."


def looks_like_counts(values: Array) -> bool:
    """Whether some cells by bins in genome order are too high, or change too often along the genome, to be states."""
    # Most inputs are states, whose median is seen to be low without sorting them.
    n_positive = np.count_nonzero(values > 0)
    n_high = np.count_nonzero(values > _HIGH_MEDIAN_STATE)
    if n_positive == 0 or 2 * n_high < n_positive:
        return False

    median = np.median(values[values > 0])
    if median > _IMPOSSIBLE_MEDIAN_STATE:
        return True
    steps = np.diff(values.astype(float), axis=1)
    steps = steps[~np.isnan(steps)]
    changes_often = steps.size > 0 and np.mean(np.abs(steps) >= 1) > _CHANGING_SHARE
    return bool(median > _HIGH_MEDIAN_STATE and changes_often)


def is_sparse_counts(values: Array, bins: Bins) -> bool:
    """Whether small whole numbers, cells by bins in genome order, differ from bin to bin as counts do."""
    are_even = np.mean(bins.widths == np.median(bins.widths)) > 0.5
    fewest_bins = _MIN_EVEN_BINS_OF_SPARSE_COUNTS if are_even else _MIN_BINS_OF_SPARSE_COUNTS
    return len(bins) >= fewest_bins and _changes_like_counts(values)


def _changes_like_counts(values: Array) -> bool:
    """Whether the values are whole, and differ between most neighbouring bins in which either is above 0."""
    if not (values == np.rint(values)).all():
        return False
    n_pairs_with_reads = ((values[:, 1:] > 0) | (values[:, :-1] > 0)).sum()
    n_pairs_that_differ = (np.diff(values) != 0).sum()
    return bool(n_pairs_that_differ > _CHANGING_SHARE * n_pairs_with_reads)


def looks_like_ratios(values: Array) -> bool:
    """Whether the values lie around 1 and are mostly fractions, as depths over their mean are.

    Values of exactly 1 tell nothing. They fill the segmented ratios of a diploid cell, and the states of a haploid one.
    """
    if np.array_equal(values, np.rint(values)):
        return False
    positive = values[values > 0]
    telling = positive[np.abs(positive - 1) > _ROUNDING_TOLERANCE]
    if not telling.size:
        return False
    fractional_share = (np.abs(telling - np.rint(telling)) > _ROUNDING_TOLERANCE).mean()
    return bool(fractional_share > 0.5 and 0.7 < np.median(positive) < 1.4)


def holds_counts(adata: AnnData) -> bool:
    """Whether an AnnData of bins has read counts or depth ratios, and no states that were called from them."""
    if "state" in adata.layers or caller_keys(adata):
        return False
    if adata.X is None:
        return "reads" in adata.layers or "rdr" in adata.layers
    if was_counted(adata):
        return True
    bins = Bins.from_var(adata.var)
    values = first_rows(adata.X)[:, bins.columns]
    return looks_like_counts(values) or is_sparse_counts(values, bins) or holds_ratios(adata)


def holds_ratios(adata: AnnData) -> bool:
    """Whether the `X` of an AnnData of bins has depth ratios, which the program that made them has corrected."""
    if adata.X is None:
        return False
    return looks_like_ratios(States(adata, None, Bins.from_var(adata.var)).inspected_values())


def median_profile(states: Ints) -> Ints:
    """Each bin's lower median over the cells (rows) in which it is known; -1 if there are none."""
    n_missing = (states < 0).sum(axis=0, dtype=np.int32)
    n_known = len(states) - n_missing
    # Missing entries sort before all states.
    median_rank = n_missing + (n_known + 1) // 2

    # Bisection on all bins at once is faster than sorting, since there are far fewer states than cells.
    low = states.min(axis=0)
    high = states.max(axis=0)
    while (low < high).any():
        middle = low + (high.astype(np.int32) - low) // 2
        n_up_to_middle = (states <= middle.astype(states.dtype)).sum(axis=0, dtype=np.int32)
        reaches_median = n_up_to_middle >= median_rank
        low = np.where(reaches_median, low, middle + 1)
        high = np.where(reaches_median, middle, high)
    return low.astype(states.dtype)


def narrowed(states: Ints) -> Ints:
    """A copy of the states as int8 if they fit, and else as int16."""
    fits_int8 = states.max(initial=0) <= np.iinfo(np.int8).max
    return states.astype(np.int8 if fits_int8 else np.int16)


def caller_keys(adata: AnnData) -> list[str]:
    """The keys of the results that hold called states."""
    return [key for key in stored_keys(adata) if f"{key}_state" in adata.layers]


def find_states(adata: AnnData, layer: str | None = None) -> States:
    """The checked states in `layer`, else `layers["state"]`, else the one stored caller result, else X.

    `layer` may also be the key of a caller's result, or "X".
    """
    check_adata(adata)
    if adata.n_vars == 0:
        raise InputError("The AnnData holds no bins. Check the filter or subset that made it.")
    if layer is None and not caller_keys(adata) and holds_variants(adata):
        raise InputError(
            "This needs copy numbers of cells by bins, but the AnnData holds variants, or bins without "
            "coordinates. For variants, see `sp.tl.siclonefit` and `sp.tl.sitka`. For bins, "
            "add the columns 'chr', 'start' and 'end' to `adata.var`."
        )

    source = _default_source(adata) if layer is None else layer
    states = States(adata, _layer_of(adata, source), Bins.from_var(adata.var))
    states.check()
    return states


def _default_source(adata: AnnData) -> str | None:
    """Where the states are if the user does not say: the layer "state", a caller's key, or None for X."""
    callers = caller_keys(adata)
    if "state" in adata.layers:
        # Calls that were made although a layer `state` was there are meant to replace it.
        replacements = [key for key in callers if adata.uns[key].get("extra", {}).get("replaces_state")]
        if not replacements:
            return "state"
        if len(replacements) == 1:
            return replacements[0]
    if len(callers) > 1:
        raise InputError(f"Several results hold states: {examples(callers, 10)}. Choose one with `layer=`.")
    return callers[0] if callers else None


def _layer_of(adata: AnnData, source: str | None) -> str | None:
    """The layer that a layer's name, a caller's key or "X" stands for; None for X."""
    layers = layer_names(adata)
    if source is None or source in layers:
        return source
    if source in caller_keys(adata):
        # This refuses a result that is stale.
        read_result(adata, source)
        return f"{source}_state"
    if source == "X":
        return None
    raise MissingError(f"There is no layer {source!r}. On offer: {examples(['X', *layers], 20)}.")
