"""Resampling the node of each cell, exactly. Cells go down the tree a tile at a time, so that the sums vectorise."""

import numpy as np

from scphylo.plugin import kernel, uniform
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.numerics.logspace import NEGLIGIBLE, quick_exp
from scphylo_core.tree.recursions import traverse
from scphylo_sitka.model.evidence import Evidence
from scphylo_sitka.model.marker_move import ONE, ZERO

_TILE = 32
_FAR = np.float32(-NEGLIGIBLE)


@kernel
def move_cells(evidence: Evidence, parent: Ints, cell_node: Ints, ratio: Floats, stream: Array) -> None:
    """Draw every cell's node given the marker tree. `ratio` is as in `move_markers`."""
    n_nodes = len(parent)
    entries = evidence.entries
    cell_start = evidence.cell_start
    order = np.empty(n_nodes, np.int32)
    first = np.empty(n_nodes, np.int32)
    last = np.empty(n_nodes, np.int32)
    traverse(parent, order, first, last)
    # Nodes by cells, flat and in preorder. It first holds what a cell gains over one that shows nothing.
    fit = np.zeros(n_nodes * _TILE, np.float32)
    top = np.empty(_TILE, np.float32)
    sums = np.zeros((n_nodes + 1) * _TILE, np.float32)
    near = np.empty(n_nodes, np.int32)
    bonus = np.empty(2 * n_nodes, np.float32)
    above = np.empty(n_nodes, np.int32)
    lacking = np.empty(n_nodes, np.float32)
    for marker in range(n_nodes - 1):
        bonus[2 * marker] = ratio[ONE, marker] - ratio[ZERO, marker]
        bonus[2 * marker + 1] = -ratio[ZERO, marker]
        above[first[marker]] = first[parent[marker]]
        lacking[first[marker]] = ratio[ZERO, marker]
    for start in range(0, len(cell_node), _TILE):
        n_cells = min(_TILE, len(cell_node) - start)
        for cell in range(n_cells):
            for i in range(cell_start[start + cell], cell_start[start + cell + 1]):
                fit[first[entries[i] >> 1] * _TILE + cell] = bonus[entries[i]]
        _add_down(fit, above, lacking, top)
        n_near = _add_up_weights(fit, top, sums, near)
        for cell in range(n_cells):
            target = uniform(stream) * sums[n_near * _TILE + cell]
            low = 0
            high = n_near - 1
            while low < high:
                middle = (low + high) >> 1
                is_before = sums[(middle + 1) * _TILE + cell] < target
                low = middle + 1 if is_before else low
                high = high if is_before else middle
            cell_node[start + cell] = order[near[low]]


@kernel
def _add_down(fit: Floats, above: Ints, lacking: Floats, top: Floats) -> None:
    """Turn each node's own terms into its log weights, and leave each cell's highest in `top`."""
    for cell in range(len(top)):
        top[cell] = 0
    for node in range(1, len(above)):
        own = np.uint64(node * _TILE)
        inherited = np.uint64(above[node] * _TILE)
        plain = lacking[node]
        for cell in range(np.uint64(len(top))):
            weight = fit[own + cell] = fit[own + cell] + fit[inherited + cell] + plain
            top[cell] = weight if weight > top[cell] else top[cell]


@kernel
def _add_up_weights(fit: Floats, top: Floats, sums: Floats, near: Ints) -> int:
    """Running `sums` of the weights of the nodes `near` some cell's best. Returns their number, and clears `fit`."""
    n_near = 0
    width = np.uint64(len(top))
    for node in range(len(near)):
        own = np.uint64(node * _TILE)
        n_close = np.int32(0)
        for cell in range(width):
            n_close = np.int32(n_close | np.int32(fit[own + cell] - top[cell] > _FAR))
        if n_close:
            before = np.uint64(n_near * _TILE)
            near[n_near] = node
            n_near = n_near + 1
            for cell in range(width):
                gap = fit[own + cell] - top[cell]
                weight = quick_exp(gap if gap > _FAR else _FAR)
                sums[before + width + cell] = sums[before + cell] + (weight if gap > _FAR else np.float32(0))
    fit[:] = 0
    return n_near
