"""Measures of the quality of cells and bins."""

from typing import NamedTuple

import numpy as np
from anndata import AnnData
from scipy import sparse

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import check_between
from scphylo_core.runtime.progress import show_status
from scphylo_data.inputs.states import States, find_states
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result
from scphylo_methods.copy_number.neighbours import change_points, private_change_points
from scphylo_methods.copy_number.peers import CoarseProfiles, coarse_profiles
from scphylo_methods.copy_number.ploidy import cell_ploidy
from scphylo_methods.copy_number.replication import looks_replicating


class _BlockMetrics(NamedTuple):
    """The measures of one block of cells: three for each cell, and the number of its cells that lack each bin."""

    ploidy: Floats
    missing_share: Floats
    zero_share: Floats
    n_missing_by_bin: Ints


def all_change_points(states: States) -> sparse.csr_array:
    """The change points of every cell, as sparse cells by twice the bins: the rises into each bin, then the falls."""
    by_block = states.map(lambda _, block: change_points(block, states.bins))
    return sparse.vstack(by_block, format="csr")


def all_coarse_profiles(states: States) -> CoarseProfiles:
    """The profile of every cell in long windows, by which cells are found to be alike."""
    return CoarseProfiles.concatenate(states.map(lambda _, block: coarse_profiles(block, states.bins)))


def qc_metrics(
    adata: AnnData, *, layer: str | None = None, key_added: str = "qc", copy: bool = False
) -> AnnData | None:
    """Measure each cell and each bin from the states alone.

    Parameters
    ----------
    adata
        Cells by bins.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    key_added
        Prefix of the new columns.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes, with the prefix:

    `.obs["qc_ploidy"]`
        The mean state, with amplifications capped at 8.
    `.obs["qc_change_points"]`, `.obs["qc_private_change_points"]`
        All change points, and those that the most similar cell lacks.
    `.obs["qc_missing"]`, `.obs["qc_zero"]`
        The shares of bins that are missing, and that have no copy.
    `.var["qc_missing"]`, `.var["qc_change_rate"]`
        The shares of cells that lack the bin, and whose state changes into it.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.pp.qc_metrics(adata)
    >>> float(adata.obs["qc_missing"].max())
    0.0
    """
    states = find_states(adata, layer)
    reference = states.reference

    def measure(_: slice, block: Ints) -> _BlockMetrics:
        is_missing = block < 0
        return _BlockMetrics(
            ploidy=cell_ploidy(block, reference),
            missing_share=is_missing.mean(axis=1),
            zero_share=(block == 0).mean(axis=1),
            n_missing_by_bin=is_missing.sum(axis=0),
        )

    by_block = states.map(measure)
    points = all_change_points(states)
    landmarks = all_coarse_profiles(states).landmarks()
    n_missing_by_bin = np.sum([block.n_missing_by_bin for block in by_block], axis=0)
    # Rises and falls have columns of their own, and both count for their bin.
    n_changes_by_bin = np.bincount(points.indices % adata.n_vars, minlength=adata.n_vars)

    result = Result(
        obs={
            "ploidy": np.concatenate([block.ploidy for block in by_block]),
            "change_points": np.diff(points.indptr),
            "private_change_points": private_change_points(points, landmarks).astype(int),
            "missing": np.concatenate([block.missing_share for block in by_block]),
            "zero": np.concatenate([block.zero_share for block in by_block]),
        },
        var={
            "missing": states.bins.to_var_order(n_missing_by_bin) / adata.n_obs,
            "change_rate": states.bins.to_var_order(n_changes_by_bin) / adata.n_obs,
        },
    )
    return write_result(adata, key_added, result, tool="qc_metrics", params={"layer": layer}, copy=copy)


def flag_replicating(
    adata: AnnData,
    *,
    threshold: float = 5.0,
    layer: str | None = None,
    key_added: str = "replicating",
    copy: bool = False,
) -> AnnData | None:
    """Flag the cells that seem to be in S phase, from their profiles alone.

    A cell that has copied part of its genome shows many short steps, on most chromosomes, that its
    relatives lack. Very noisy libraries look the same and are flagged too. Each cell is judged against the
    cells that share its long gains and losses, so a tumour is not judged against the normal cells around it.
    :func:`filter_cells` removes the flagged cells.

    Parameters
    ----------
    adata
        Cells by bins.
    threshold
        How many robust standard deviations a cell's private change points must lie above the median of the cells
        like it.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    key_added
        Key for the results.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes the flag to `.obs[key_added]`, and the number of private
    change points to `.obs[key_added + "_score"]`.

    Examples
    --------
    >>> adata = sp.sim.copy_number(200, replicating=0.1)
    >>> sp.pp.flag_replicating(adata)
    >>> adata.obs.groupby("truth_replicating")["replicating"].mean().round(2).to_dict()
    {False: 0.01, True: 1.0}
    """
    check_between("threshold", threshold, 0, np.inf)
    states = find_states(adata, layer)
    is_flagged, score = looks_replicating(
        all_change_points(states), all_coarse_profiles(states), states.bins, threshold
    )
    result = Result(obs={"": is_flagged, "score": score})
    params = {"threshold": threshold, "layer": layer}
    written = write_result(adata, key_added, result, tool="flag_replicating", params=params, copy=copy)
    show_status(f"scphylo: {is_flagged.sum():,} of {adata.n_obs:,} cells seem to be replicating.")
    return written
