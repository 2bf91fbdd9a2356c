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

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError, MissingError, check_choice, examples, warn
from scphylo_core.runtime.parallel import blocks, run_tasks
from scphylo_core.runtime.progress import progress_bar
from scphylo_data.genome import Bins
from scphylo_data.inputs.bands import Bands
from scphylo_data.inputs.kinds import holds_variants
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

Output = TypeVar("Output")


@dataclass
class States:
    """One matrix of states, read a block of cells at a time so that it can stay on disk.

    Attributes
    ----------
    layer
        The layer that is read; None for X.
    """

    adata: AnnData
    layer: str | None
    bins: Bins
    _rounded: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        matrix = self.adata.X if self.layer is None else self.adata.layers[self.layer]
        if matrix is None:
            raise MissingError(f"`X` is empty. {self._offer()}")
        self._matrix = matrix.tocsr() if sparse.issparse(matrix) else matrix
        if not (isinstance(matrix, np.ndarray) or sparse.issparse(matrix)):
            self._matrix = Bands(matrix)
        self._names = self.adata.obs_names
        in_order = np.array_equal(self.bins.columns, np.arange(len(self.bins)))
        self._columns = None if in_order else self.bins.columns

    @property
    def n_cells(self) -> int:
        """The number of rows."""
        return len(self._names)

    @property
    def label(self) -> str:
        """How messages call this matrix."""
        return "`X`" if self.layer is None else f"`layers[{self.layer!r}]`"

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
        part = copy.copy(self)
        rows = self._spaced(PART_CELLS)
        part._matrix = self._raw(rows)
        part._columns = None
        part._names = self._names[rows]
        return part

    def rows(self, rows: slice | Ints) -> Ints:
        """The states of some cells (a slice, or rising positions): int16, with -1 for missing."""
        values = self._raw(rows)
        if values.dtype.kind == "f":
            values = np.where(np.isnan(values), MISSING, values)
        if values.size and (values.min() < (MISSING if values.dtype.kind == "i" else 0) or values.max() > MAX_STATE):
            self._check_range(values, rows)
        if values.dtype.kind == "f":
            whole = np.rint(values)
            self._rounded = self._rounded or bool(np.abs(whole - values).max(initial=0) > 1e-3)
            values = whole
        return np.array(values, np.int16, order="C")

    def map(self, task: Callable[[slice, Ints], Output], n_jobs: int | None = None) -> list[Output]:
        """Call `task(rows, states)` on every block of cells, on threads, and list the outputs in order."""
        parts = blocks(self.n_cells, len(self.bins), 1_000_000)
        with progress_bar("reading states", len(parts), "block") as bar:
            return run_tasks(lambda rows: task(rows, self.rows(rows)), parts, n_jobs=n_jobs, on_done=bar.update)

    def groups(self, groups: Sequence[Ints]) -> Iterator[Ints]:
        """The states of each group of rows. All are read in one pass, which matters on disk."""
        rows = np.unique(np.concatenate(groups))
        states = np.concatenate([narrowed(self.rows(rows[part])) for part in blocks(len(rows), len(self.bins))])
        return (states[np.searchsorted(rows, group)].astype(np.int16) for group in groups)

    def load(self) -> Ints:
        """All states, as int8 if they fit."""
        return np.concatenate(self.map(lambda _, block: narrowed(block)))

    def sample(self, n_cells: int) -> Ints:
        """The states of up to `n_cells` evenly spaced cells."""
        source = self.part if n_cells <= PART_CELLS else self
        return source.rows(source._spaced(n_cells))

    def haplotypes(self) -> dict[str, States]:
        """The states per haplotype that go with these totals; empty if there are none."""
        prefix = f"{self.layer or 'state'}_".removesuffix("state_")
        if not all(prefix + allele in self.adata.layers for allele in ALLELES):
            return {}
        return {allele: States(self.adata, prefix + allele, self.bins) for allele in ALLELES}

    def of_allele(self, allele: str | None) -> States:
        """The states of one haplotype, or these totals if `allele` is None."""
        check_choice("allele", allele, (None, *ALLELES))
        if allele is not None and not self.haplotypes():
            raise MissingError(f"{self.label} has no states per haplotype: the layers 'A' and 'B' hold those.")
        return self if allele is None else self.haplotypes()[allele]

    def check(self) -> None:
        """Refuse, from a sample of cells, values that are no copy numbers; warn if they need rounding."""
        values = self.part._raw(self.part._spaced(200)).astype(np.float32)
        if looks_like_counts(values):
            raise InputError(
                f"{self.label} looks like read counts, not copy-number states: its typical value is "
                f"{np.median(values[values > 0]):g}. `sp.tl.call_cn` calls states from counts. {self._offer()}"
            )
        self.sample(200)
        if looks_like_ratios(values) and not self.label.endswith(("A']`", "B']`")):
            warn(
                f"{self.label} lies around 1, like depth ratios, so rounding halves the copies. Multiply by the ploidy."
            )
        elif self.part._rounded:
            warn(f"{self.label} holds non-integer values, which are rounded to states. {self._offer()}")

    def _spaced(self, n_cells: int) -> Ints:
        return np.unique(np.linspace(0, self.n_cells - 1, min(n_cells, self.n_cells)).astype(int))

    def _raw(self, rows: slice | Ints) -> Array:
        block: Any = self._matrix[rows]
        values = np.asarray(block.toarray() if sparse.issparse(block) else block)
        if np.ma.isMaskedArray(block):
            values = np.where(np.ma.getmaskarray(block), np.nan, values)
        if values.dtype.kind not in "biuf":
            try:
                values = values.astype(float)
            except (TypeError, ValueError) as error:
                raise InputError(f"{self.label} must hold numbers ({error}). {self._offer()}") from error
        return values if self._columns is None else values.take(self._columns, axis=1)

    def _check_range(self, values: Array, rows: slice | Ints) -> None:
        bad = ((values < 0) & (values != MISSING)) | (values > MAX_STATE)
        if bad.any():
            row, column = np.unravel_index(bad.argmax(), bad.shape)
            raise InputError(
                f"{self.label} holds {values[row, column]:g} for cell {self._names[rows][row]!r} in "
                f"bin {self.bins.names[column]!r}, but states run from 0 to {MAX_STATE}, with -1 or NaN for "
                f"missing. Log ratios and scaled values are not states. {self._offer()}"
            )

    def _offer(self) -> str:
        others = [name for name in layer_names(self.adata) if name != self.layer]
        if others:
            return f"If another layer holds the states, name it with `layer=`: {examples(others, 20)}."
        return "There is no other layer: integer copy-number calls belong in `layers['state']`."


def looks_like_counts(values: Array) -> bool:
    """Whether some cells by bins in genome order are too high, or too restless, to be states."""
    # Most inputs are states, whose median is seen to be low without sorting them.
    if 2 * np.count_nonzero(values > 6) < (np.count_nonzero(values > 0) or 1):
        return False
    typical = np.median(values[values > 0])
    steps = np.diff(values.astype(float), axis=1)
    steps = steps[~np.isnan(steps)]
    # States come in long runs, whereas counts differ from each bin to the next.
    return bool(typical > 20 or (typical > 6 and steps.size and np.mean(np.abs(steps) >= 1) > 0.6))


def looks_like_ratios(values: Array) -> bool:
    """Whether the values are fractions around 1, as depths over their mean are."""
    positive = values[values > 0]
    return bool(positive.size and (positive != np.floor(positive)).mean() > 0.5 and 0.7 < np.median(positive) < 1.4)


def holds_counts(adata: AnnData) -> bool:
    """Whether an AnnData of bins has read counts or depth ratios, and no states that were called from them."""
    if "state" in adata.layers or caller_keys(adata):
        return False
    if adata.X is None:
        return "reads" in adata.layers or "rdr" in adata.layers
    head = adata.X[:200]
    values = np.asarray(head.toarray() if sparse.issparse(head) else head)[:, Bins.from_var(adata.var).columns]
    return looks_like_counts(values) or is_sparse_counts(values)


def is_sparse_counts(values: Array) -> bool:
    """Whether small whole numbers differ from bin to bin as counts do, over too many bins to be segments."""
    is_read = (values[:, 1:] > 0) | (values[:, :-1] > 0)
    is_restless = (np.diff(values) != 0).sum() > 0.6 * is_read.sum()
    return bool(values.shape[1] >= 1000 and (values == np.rint(values)).all() and is_restless)


def median_profile(states: Ints) -> Ints:
    """Each bin's lower median over the cells in which it is known; -1 if there are none."""
    # Bisection on all bins at once, since there are far fewer states than cells.
    n_missing = (states < 0).sum(axis=0, dtype=np.int32)
    wanted = n_missing + (len(states) - n_missing + 1) // 2
    low = states.min(axis=0)
    high = states.max(axis=0)
    while (low < high).any():
        middle = low + (high.astype(np.int32) - low) // 2
        is_enough = (states <= middle.astype(states.dtype)).sum(axis=0, dtype=np.int32) >= wanted
        low = np.where(is_enough, low, middle + 1)
        high = np.where(is_enough, middle, high)
    return low.astype(states.dtype)


def narrowed(states: Ints) -> Ints:
    """The same states in the smallest type that holds them."""
    return states.astype(np.int8 if states.max(initial=0) <= 127 else np.int16)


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
    layers = layer_names(adata)
    callers = caller_keys(adata)
    if layer is None and not callers and holds_variants(adata):
        raise InputError(
            "This needs copy numbers of cells by bins, but the AnnData holds variants, or bins without "
            "coordinates. For variants, see `sp.tl.siclonefit` and `sp.tl.sitka`. For bins, "
            "add the columns 'chr', 'start' and 'end' to `adata.var`."
        )
    # Calls that were made although a layer `state` was there are meant to replace it.
    replacing = [key for key in callers if adata.uns[key].get("extra", {}).get("replaces_state")]
    if layer is None and "state" in layers:
        layer = replacing[0] if len(replacing) == 1 else None if replacing else "state"
    if layer is None and len(callers) > 1:
        raise InputError(f"Several results hold states: {examples(callers, 10)}. Choose one with `layer=`.")
    if layer is None and callers:
        layer = callers[0]
    if layer in callers and layer not in layers:
        read_result(adata, layer)
        layer = f"{layer}_state"
    elif layer == "X" and layer not in layers:
        layer = None
    elif layer is not None and layer not in layers:
        raise MissingError(f"There is no layer {layer!r}. On offer: {examples(['X', *layers], 20)}.")
    states = States(adata, layer, Bins.from_var(adata.var))
    states.check()
    return states
