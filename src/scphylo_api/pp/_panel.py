"""Taking an unfiltered panel to its informative variants."""

from collections.abc import Sequence

import numpy as np
from anndata import AnnData

from scphylo_api.pp._filter import remove
from scphylo_core.numerics.arrays import Array, Bools
from scphylo_core.runtime.errors import MissingError, check_between, check_count, examples
from scphylo_core.runtime.parallel import blocks
from scphylo_data.inputs.genotypes import dense, find_calls, has_counts
from scphylo_data.storage.checks import check_adata

# Fewer mutated cells than this are no clone, however small the sample.
_FEWEST_MUTATED = 3
# A true variant is clear in more cells than it is faint in, whereas stray reads tail off. The shares of the reads from
# which it is faint, clear, and all that a homozygous cell need have.
_FAINT = 0.08
_CLEAR = 0.35
_PURE = 0.75
# Misaligned reads make a large share only where the true reads fail: below this part of the usual depth.
_THIN = 0.35


def filter_panel(
    snvs: AnnData,
    *,
    min_depth: int = 10,
    min_fraction: float = 0.2,
    min_genotyped: float = 0.2,
    min_mutated: float = 0.01,
    keep: Sequence[str] = (),
    key_added: str = "filter_panel",
    copy: bool = False,
) -> AnnData | None:
    """Remove the variants of a targeted panel that tell nothing, and say why each went.

    A variant goes if few cells are genotyped there, if few are mutated, if its reads look like strays or show only
    where the amplicon failed, or if it is homozygous in all cells.
    Heterozygous germline variants stay, since they reveal losses of heterozygosity.

    Parameters
    ----------
    snvs
        Cells by variants. Read counts are judged if there are any, and else the calls.
    min_depth
        The fewest reads of a genotyped cell.
    min_fraction
        The least share of variant reads in a mutated cell.
    min_genotyped
        The least share of the cells that are genotyped.
    min_mutated
        The least share of the genotyped cells that are mutated, in the sample (`obs["sample"]`) that has most.
    keep
        Variants to keep in any case, such as known drivers.
    key_added
        Key for the record; see :func:`~scphylo.get.removed`.
    copy
        Return the filtered data, leaving `snvs` as it was.

    Examples
    --------
    >>> snvs = sp.sim.clonal_snvs(200, n_sites=20)
    >>> snvs.layers["alt"][:, 0] = 0
    >>> sp.pp.filter_panel(snvs)
    >>> sp.get.removed(snvs, "filter_panel")["reason"].tolist()
    ['few mutated cells']
    """
    check_adata(snvs)
    shares = {"min_fraction": min_fraction, "min_genotyped": min_genotyped, "min_mutated": min_mutated}
    check_count("min_depth", min_depth)
    for name, value in shares.items():
        check_between(name, value, 0, 1)
    keep = [keep] if isinstance(keep, str) else list(keep)
    if unknown := [name for name in keep if name not in snvs.var_names]:
        raise MissingError(f"`keep` names {examples(unknown)}, but the variants are named {examples(snvs.var_names)}.")
    by_sample = _tallies(snvs, min_depth, min_fraction)
    genotyped, mutated, faint, clear, pure, depth, mutated_depth = by_sample.sum(axis=1)
    is_read = genotyped >= min_genotyped * snvs.n_obs
    is_common = (by_sample[1] >= np.maximum(min_mutated * by_sample[0], _FEWEST_MUTATED)).any(axis=0)
    checks: dict[str, Bools] = {
        "few genotyped cells": ~is_read,
        "few mutated cells": is_read & ~is_common,
        "stray reads": is_read & is_common & (faint - mutated > clear),
        "only in cells of few reads": is_read & is_common & (mutated_depth * genotyped < _THIN * depth * mutated),
        "homozygous in all cells": is_read & is_common & (pure >= (1 - min_mutated) * genotyped),
    }
    checks = {reason: is_bad & ~snvs.var_names.isin(keep) for reason, is_bad in checks.items()}
    return remove(snvs, "variants", checks, key_added, {"min_depth": min_depth, **shares, "keep": keep}, copy)


def _tallies(snvs: AnnData, min_depth: int, min_fraction: float) -> Array:
    """By sample and variant: the genotyped, mutated, faint or more, clear and pure cells; the first two's reads."""
    samples = (
        snvs.obs["sample"].factorize(use_na_sentinel=False)[0] if "sample" in snvs.obs else np.zeros(snvs.n_obs, int)
    )
    samples = samples if samples.max(initial=0) < snvs.n_obs / 10 else 0 * samples
    counts = np.zeros((7, samples.max(initial=0) + 1, snvs.n_vars))
    calls = None if has_counts(snvs) else find_calls(snvs)
    for rows in blocks(*snvs.shape):
        if calls is None:
            alt, total = (np.nan_to_num(dense(snvs.layers[name][rows])) for name in ("alt", "total"))
            shares = np.where(total >= min_depth, alt / np.maximum(total, 1), -1)
        else:
            shares = calls[rows] / 2
            total = np.ones(1)
        members = (samples[rows] == np.arange(counts.shape[1])[:, None]).astype(np.float32)
        flags = [shares >= least for least in (0, min_fraction, _FAINT, _CLEAR, _PURE)]
        counts += [members @ values for values in (*flags, flags[0] * total, flags[1] * total)]
    return counts
