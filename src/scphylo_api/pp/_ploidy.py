"""Mending cells that were called at the wrong ploidy."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.pp._qc import all_change_points
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.progress import notify
from scphylo_data.inputs.states import States, find_states, narrowed
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result
from scphylo_methods.copy_number.neighbours import landmarks, shared_with_landmarks
from scphylo_methods.copy_number.ploidy import cell_ploidies, rescale

# Cells that share less of their change points than this are no guide to each other's ploidy.
_LEAST_SIMILARITY = 0.4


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
    ratios = _ploidy_ratios(states)
    scales = np.where((ratios < bounds[0]) | (ratios > bounds[1]), ratios, 1.0)
    layers = {allele: _rescaled(source, scales) for allele, source in ({"": states} | states.haplotypes()).items()}
    params = {"bounds": bounds, "layer": layer}
    result = Result(layers=layers, obs={"scale": scales})
    written = write_result(adata, key_added, result, tool="correct_ploidy", params=params, copy=copy)
    notify(f"scphylo: rescaled {(scales > 1).sum():,} cells down and {(scales < 1).sum():,} up, into {key_added!r}.")
    return written


def _ploidy_ratios(states: States) -> Floats:
    """Each cell's ploidy over its relatives'; 1 if it has too few."""
    ploidy = cell_ploidies(states)
    points = all_change_points(states)
    chosen = landmarks(states.n_cells)
    counts = np.diff(points.indptr)
    k = min(len(chosen), int(np.clip(len(chosen) // 10, 5, 50)))
    ratios = np.ones(states.n_cells)
    for rows, shared in shared_with_landmarks(points):
        similarity = 2 * shared / np.maximum(counts[rows, None] + counts[chosen], 1)
        nearest = np.argsort(-similarity, axis=1, kind="stable")[:, :k]
        closeness = np.take_along_axis(similarity, nearest, axis=1)
        is_kin = (closeness >= _LEAST_SIMILARITY) & (closeness >= 0.9 * closeness[:, min(2, k - 1), None])
        typical = pd.DataFrame(ploidy[chosen][nearest]).where(is_kin).median(axis=1).to_numpy()
        is_judged = (is_kin.sum(axis=1) >= 2) & (typical > 0) & (ploidy[rows] > 0)
        np.divide(ploidy[rows], typical, out=ratios[rows], where=is_judged)
    return ratios


def _rescaled(states: States, scales: Floats) -> Ints:
    reference = states.reference
    in_var = np.argsort(states.bins.columns)
    return np.concatenate(states.map(lambda rows, block: narrowed(rescale(block, scales[rows], reference))[:, in_var]))
