"""Correcting cells that were called at the wrong ploidy."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.pp._qc import all_change_points
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.progress import notify
from scphylo_data.inputs.states import States, find_states, narrowed
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result
from scphylo_methods.copy_number.neighbours import landmarks, shared_with_landmarks
from scphylo_methods.copy_number.ploidy import cell_ploidies, rescale

# Cells that share less of their change points than this are no guide to each other's ploidy.
_MIN_SIMILARITY = 0.4
# A relative must also be nearly as similar as the third most similar cell, so that one or two twins do not set the bar.
_BENCHMARK_RANK = 3
_SHARE_OF_BENCHMARK = 0.9
# Relatives are sought among the most similar tenth of the landmark cells, but within these numbers.
_MIN_NEIGHBOURS = 5
_MAX_NEIGHBOURS = 50
# A cell is judged only if it has this many relatives, since a single one may itself be the miscalled cell.
_MIN_RELATIVES = 2


def correct_ploidy(
    adata: AnnData,
    *,
    bounds: tuple[float, float] = (0.75, 1.33),
    layer: str | None = None,
    key_added: str = "corrected",
    copy: bool = False,
) -> AnnData | None:
    """Rescale the cells whose ploidy is at odds with that of the cells that share their change points.

    A caller can mistake a cell's scale, but hardly its change points. A cell of ploidy Q, whose closest
    relatives have the median ploidy P, gets the states round(state * P / Q) if Q / P is out of bounds.
    Cells without close relatives, such as normal ones, stay as they are. So does a doubled clone with
    change points of its own; one without any is taken for miscalled.

    Parameters
    ----------
    adata
        Cells by bins.
    bounds
        The range of Q / P that is left alone.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    key_added
        The new layer. Pass it to other tools as `layer=`.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes the states to `.layers[key_added]`, any haplotypes to
    `_A` and `_B` after it, and what each cell was divided by to `.obs[key_added + "_scale"]`.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=200, normal_cells=0, doubled_calls=0.1)
    >>> sp.pp.correct_ploidy(adata)
    >>> (adata.obs["corrected_scale"] > 1.5).equals(adata.obs["truth_doubled"])
    True
    """
    if np.shape(bounds) != (2,) or not 0 < bounds[0] <= 1 <= bounds[1]:
        raise InputError(f"`bounds` must be a pair of ratios on either side of 1, not {bounds!r}.")
    states = find_states(adata, layer)
    if key_added == states.layer:
        raise InputError(
            f"The corrected states would replace their source, {states.label}. Choose another `key_added`."
        )

    lowest, highest = bounds
    ratios = _ploidy_ratios(states)
    scales = np.where((ratios < lowest) | (ratios > highest), ratios, 1.0)
    layers = {"": _rescaled(states, scales)}
    for allele, haplotype in states.haplotypes().items():
        layers[allele] = _rescaled(haplotype, scales)

    params = {"bounds": bounds, "layer": layer}
    result = Result(layers=layers, obs={"scale": scales})
    written = write_result(adata, key_added, result, tool="correct_ploidy", params=params, copy=copy)
    notify(f"scphylo: rescaled {(scales > 1).sum():,} cells down and {(scales < 1).sum():,} up, into {key_added!r}.")
    return written


def _ploidy_ratios(states: States) -> Floats:
    """Each cell's ploidy over the median ploidy of its relatives; 1 if it has too few.

    Relatives are sought among evenly spaced landmark cells, by the Dice coefficient of their change points.
    """
    ploidies = cell_ploidies(states)
    points = all_change_points(states)
    n_points = np.diff(points.indptr)
    landmark_cells = landmarks(states.n_cells)
    landmark_ploidies = ploidies[landmark_cells]
    n_neighbours = int(np.clip(len(landmark_cells) // 10, _MIN_NEIGHBOURS, _MAX_NEIGHBOURS))

    ratios = np.ones(states.n_cells)
    for rows, n_shared in shared_with_landmarks(points, landmark_cells):
        similarity = 2 * n_shared / np.maximum(n_points[rows, None] + n_points[landmark_cells], 1)
        neighbours = np.argsort(-similarity, axis=1, kind="stable")[:, :n_neighbours]
        is_relative = _are_relatives(np.take_along_axis(similarity, neighbours, axis=1))

        relatives_ploidies = pd.DataFrame(landmark_ploidies[neighbours]).where(is_relative)
        expected = relatives_ploidies.median(axis=1).to_numpy()
        is_judged = (is_relative.sum(axis=1) >= _MIN_RELATIVES) & (expected > 0) & (ploidies[rows] > 0)
        np.divide(ploidies[rows], expected, out=ratios[rows], where=is_judged)
    return ratios


def _are_relatives(similarity: Floats) -> Bools:
    """Which neighbours count as relatives, from the similarities of cells by their neighbours, the nearest first."""
    benchmark_column = min(_BENCHMARK_RANK, similarity.shape[1]) - 1
    benchmark = similarity[:, benchmark_column, None]
    return (similarity >= _MIN_SIMILARITY) & (similarity >= _SHARE_OF_BENCHMARK * benchmark)


def _rescaled(states: States, scales: Floats) -> Ints:
    """The states divided by each cell's scale and rounded, as cells by bins in the order of `var`."""
    reference = states.reference

    def rescale_block(rows: slice, block: Ints) -> Ints:
        rescaled = rescale(block, scales[rows], reference)
        return states.bins.to_var_order(narrowed(rescaled))

    return np.concatenate(states.map(rescale_block))
