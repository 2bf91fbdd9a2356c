"""The marker step, for users who want to see or change what sitka is given."""

from typing import Any, Literal

from anndata import AnnData

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.parallel import ExecutorLike
from scphylo_data.inputs.states import find_states
from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import check_key, write_result
from scphylo_methods.copy_number.quality import warn_if_unfiltered
from scphylo_methods.markers import given_markers, make_markers


def markers(
    adata: AnnData,
    *,
    preset: Literal["clone", "cell", "paper"] = "clone",
    layer: str | None = None,
    jitter: int | None = None,
    min_fraction: float | None = None,
    matrix: Any = None,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
    key_added: str = "markers",
    copy: bool = False,
) -> AnnData | None:
    """Turn copy-number states into the binary markers from which sitka builds its tree.

    :func:`~scphylo.tl.sitka` takes this step by itself. Run it first to inspect the markers, to change
    how they are made, or to store your own; sitka then uses those.

    Parameters
    ----------
    adata
        Cells by bins.
    preset
        `"paper"`: unsigned change points, merged over two bins and seen in 5% of cells.
        `"clone"`: signed change points, also at chromosome ends, and the levels of the segments between
        them, seen in 1-2% of cells; from each haplotype too, and with doubled cells scaled back.
        `"cell"`: the same without merging, however rare; levels only if the data show jitter.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    jitter
        Merge change points this many bins apart. The paper has 2; otherwise it is estimated.
    min_fraction
        Keep all markers that are seen in this share of the cells. By default, the preset `"clone"` chooses the share,
        keeps its markers within a budget, and adds rarer ones in a large sample.
    matrix
        Your own markers to store instead: cells by markers, with 1, 0, and -1 or NaN for missing.
        A DataFrame is matched by cell name, and its columns name the markers.
    n_jobs
        Threads; all cores by default.
    executor
        An Executor or a Dask client, to read the markers of over 8,000 cells instead of threads.
    key_added
        Key for the results.
    copy
        Work on a copy and return it, leaving `adata` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes:

    `.obsm[key_added]` : int8
        Cells by markers; see :func:`~scphylo.get.markers`.
    `.obs[key_added + "_scale"]` : float
        The factor by which each cell's states were divided: 2 for a cell called at double ploidy.
    `.uns[key_added]` : dict
        What each marker is; see :func:`~scphylo.get.marker_table`.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.pp.markers(adata, preset="paper")
    >>> set(sp.get.marker_table(adata)["kind"])
    {'change'}
    """
    check_adata(adata)
    check_key(adata, key_added)
    if matrix is None:
        states = find_states(adata, layer)
        warn_if_unfiltered(states)
        marker_set = make_markers(
            states, preset, jitter=jitter, min_fraction=min_fraction, n_jobs=n_jobs, executor=executor
        )
    elif any(option is not None for option in (layer, jitter, min_fraction)):
        raise InputError("`matrix` is stored as it is, so `layer`, `jitter` and `min_fraction` do not apply.")
    else:
        marker_set = given_markers(adata, matrix)

    result = Result(
        obsm={"": marker_set.matrix},
        obs={} if marker_set.scales is None else {"scale": marker_set.scales},
        tables={"markers": marker_set.table},
        uns={"jitter": marker_set.jitter},
    )
    params = {
        "preset": preset,
        "layer": layer,
        "jitter": jitter,
        "min_fraction": min_fraction,
        "matrix": matrix,
    }
    return write_result(adata, key_added, result, tool="markers", params=params, copy=copy)
