"""Calling and filtering variants."""

import numpy as np
from anndata import AnnData

from scphylo_api.pp._removal import remove
from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.runtime.errors import check_between, check_count
from scphylo_data.inputs import genotypes
from scphylo_data.storage.checks import check_adata
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result


def call_genotypes(
    snvs: AnnData,
    *,
    min_depth: int = genotypes.MIN_DEPTH,
    min_alt: int = genotypes.MIN_ALT,
    min_fraction: float = genotypes.MIN_FRACTION,
    homozygous: float = genotypes.HOMOZYGOUS,
    key_added: str = "calls",
    copy: bool = False,
) -> AnnData | None:
    """Call each cell's genotypes from its read counts, by thresholds. Other tools then use these calls.

    This suits targeted panels. For thin whole-genome reads, use :func:`~scphylo.tl.place_snvs`.

    Parameters
    ----------
    snvs
        Cells by variants, with the layers `alt` and `total`.
    min_depth
        With fewer reads, the call is missing.
    min_alt
        The fewest variant reads of a mutated call.
    min_fraction
        The least share of variant reads of a mutated call.
    homozygous
        From this share on, the call is 2.
    key_added
        The layer for the calls.
    copy
        Work on a copy and return it, leaving `snvs` as it was.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes 0, 1 or 2 variant alleles, or -1 for missing, to `.layers[key_added]`.
    """
    params = {"min_depth": min_depth, "min_alt": min_alt, "min_fraction": min_fraction, "homozygous": homozygous}
    check_count("min_depth", min_depth)
    check_count("min_alt", min_alt)
    check_between("min_fraction", min_fraction, 0, 1)
    check_between("homozygous", homozygous, min_fraction, np.inf)

    alt, total = genotypes.find_counts(snvs)
    calls = genotypes.call_from_counts(
        alt, total, min_depth=min_depth, min_alt=min_alt, min_fraction=min_fraction, homozygous=homozygous
    )
    return write_result(snvs, key_added, Result(layers={"": calls}), tool="call_genotypes", params=params, copy=copy)


def filter_variants(
    snvs: AnnData,
    *,
    min_cells: int | None = 2,
    max_missing: float | None = None,
    max_frequency: float | None = None,
    layer: str | None = None,
    key_added: str = "filter_variants",
    copy: bool = False,
) -> AnnData | None:
    """Remove the variants that say little about the tree, and say how many went for each reason.

    Calls are judged if there are any. With counts alone, a cell counts as mutated if it has a variant
    read, and as missing if it has no read. `None` turns a threshold off.

    Parameters
    ----------
    snvs
        Cells by variants.
    min_cells
        The fewest mutated cells.
    max_missing
        The largest share of cells that are missing.
    max_frequency
        The largest share of mutated cells among those not missing; germline variants come close to 1.
    layer
        The layer with the calls.
    key_added
        Key for the record; see :func:`~scphylo.get.removed`.
    copy
        Return the filtered data, leaving `snvs` as it was.
    """
    params = {"min_cells": min_cells, "max_missing": max_missing, "max_frequency": max_frequency, "layer": layer}
    check_count("min_cells", min_cells or 0, 0)
    check_between("max_missing", max_missing or 0, 0, 1)
    check_between("max_frequency", max_frequency or 0, 0, 1)
    check_adata(snvs)
    n_mutated, n_known = _count_cells(snvs, layer)

    failures: dict[str, Bools] = {}
    if min_cells is not None:
        failures["few mutated cells"] = n_mutated < min_cells
    if max_missing is not None:
        failures["mostly missing"] = snvs.n_obs - n_known > max_missing * snvs.n_obs
    if max_frequency is not None:
        failures["in nearly all cells"] = n_mutated > max_frequency * n_known
    return remove(snvs, "variants", failures, key=key_added, params=params, copy=copy)


def _count_cells(snvs: AnnData, layer: str | None) -> tuple[Ints, Ints]:
    """For each variant, the number of cells that are mutated, and the number that are not missing."""
    if layer is None and not genotypes.has_calls(snvs):
        alt, total = genotypes.find_counts(snvs)
        # The matrices store no zeros, so the entries of a column are its cells with reads.
        return np.diff(alt.indptr), np.diff(total.indptr)
    calls = genotypes.find_calls(snvs, layer)
    return (calls > 0).sum(axis=0), (calls >= 0).sum(axis=0)
