"""Reading the counts of RNA a block of cells at a time, so that a sparse matrix stays sparse."""

from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from scphylo.plugin import InputError
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import MissingError, examples
from scphylo_core.runtime.parallel import blocks

_ENTRIES_PER_BLOCK = 20_000_000


class Counts:
    """The raw counts of cells by genes, in `X` or in a layer."""

    def __init__(self, rna: AnnData, layer: str | None) -> None:
        layers = [name for name in rna.layers if name is not None]
        if layer not in (None, "X", *layers):
            raise MissingError(f"The RNA has no layer {layer!r}. On offer: {examples(['X', *layers], 20)}.")
        matrix: Any = rna.layers[layer] if layer in layers else rna.X
        if matrix is None or not rna.n_vars:
            raise MissingError("The RNA has no counts in `X`. Name their layer with `layer=`.")
        self._matrix = matrix.tocsr() if sparse.issparse(matrix) else matrix
        self._label = f"`layers[{layer!r}]`" if layer in layers else "`X`"
        self._other_layers = [name for name in layers if name != layer]
        self._parts = blocks(rna.n_obs, rna.n_vars, _ENTRIES_PER_BLOCK)

    def of_cells(self, rows: Ints) -> sparse.csr_array:
        """The counts of the cells at these rising positions, as cells by genes."""
        pieces = []
        for part in self._parts:
            own_rows = rows[(rows >= part.start) & (rows < part.stop)]
            if len(own_rows):
                pieces.append(self._read(part)[own_rows - part.start])
        return sparse.vstack(pieces, format="csr")

    def in_blocks(self, members: sparse.csr_array) -> Floats:
        """The counts of all cells in some groups of genes, as cells by groups. `members` is genes by groups."""
        return np.vstack([(self._read(part) @ members).toarray() for part in self._parts])

    def _read(self, part: slice) -> sparse.csr_array:
        block = self._matrix[part]
        counts = sparse.csr_array(block.compute() if hasattr(block, "compute") else block, dtype=np.float32)
        is_count = np.isfinite(counts.data) & (counts.data >= 0) & (counts.data == np.rint(counts.data))
        if not is_count.all():
            others = f", such as {examples(self._other_layers)}" if self._other_layers else ""
            raise InputError(
                f"{self._label} of the RNA holds values such as {counts.data[~is_count][0]:g}, but raw counts are "
                f"needed, which are not normalised. Name their layer with `layer=`{others}."
            )
        return counts
