"""Checking copy-number clones against SNVs, which had no part in finding them."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_core.numerics.arrays import Array, Bools, Ints
from scphylo_core.numerics.jit import kernel
from scphylo_core.numerics.rng import Seed, generator, integer, new_stream
from scphylo_core.runtime.errors import InputError, MissingError, check_count, examples
from scphylo_core.runtime.parallel import run_tasks
from scphylo_data.inputs.genotypes import find_counts

# Each clone's permutations are shared among this many tasks, so that the result does not depend on the threads.
_N_TASKS = 20
# The tumour clones that must show a clonal SNV, if there are so many.
_CLONES_FOR_CLONAL = 3


class _Carriers(NamedTuple):
    """The cells with a variant read of each SNV: those of SNV i are `cells[start[i]:start[i + 1]]`."""

    start: Ints
    cells: Ints


class _CloneSupport(NamedTuple):
    """One row of the table of :func:`snv_support`."""

    n_cells: int
    unique: int
    expected: float
    p_value: float


def snv_support(
    snvs: AnnData, clones: str | pd.Series, *, n_permutations: int = 10_000, rng: Seed = 0, n_jobs: int | None = None
) -> pd.DataFrame:
    """Test whether each clone has more SNVs of its own than random sets of as many cells.

    Only SNVs with variant reads in two cells of clones, and with reads in every clone, count.

    Parameters
    ----------
    snvs
        Cells by variants, with the layers `alt` and `total`.
    clones
        A column of `obs`, or labels indexed by cell. Cells without a label are left out.
    n_permutations
        Random sets per clone.
    rng
        Seed or Generator.
    n_jobs
        Threads; all cores by default.

    Returns
    -------
    For each clone: `n_cells`, the `unique` SNVs that no other clone shows, the number `expected`, and `p_value`.
    """
    check_count("n_permutations", n_permutations)
    labels = _clone_labels(snvs, clones)
    carriers = _informative_carriers(snvs, labels)
    clone_of_cell = labels.codes[labels.codes >= 0]
    random = generator(rng)

    supports = []
    for clone in range(len(labels.categories)):
        is_member = clone_of_cell == clone
        n_unique = _count_unique(carriers.start, carriers.cells, is_member)
        by_chance = _null_counts(carriers, is_member, n_permutations, random, n_jobs)
        # The clone itself counts as one of the sets, so that no p-value is 0.
        p_value = (1 + (by_chance >= n_unique).sum()) / (1 + n_permutations)
        supports.append(_CloneSupport(is_member.sum(), n_unique, by_chance.mean(), p_value))
    return pd.DataFrame(supports, index=list(labels.categories))


def _informative_carriers(snvs: AnnData, labels: pd.Categorical) -> _Carriers:
    """The carriers of the SNVs that count for :func:`snv_support`, as positions among the cells that have a clone."""
    alt, total = find_counts(snvs)
    alt = alt[labels.codes >= 0]
    n_carriers = np.diff(alt.indptr)
    is_read_in_every_clone = (_sum_by_clone(total, labels) > 0).all(axis=0)
    alt = alt[:, (n_carriers >= 2) & is_read_in_every_clone]
    return _Carriers(start=alt.indptr.astype(np.int64), cells=alt.indices.astype(np.int64))


def _null_counts(
    carriers: _Carriers, is_member: Bools, n_permutations: int, random: np.random.Generator, n_jobs: int | None
) -> Ints:
    """The number of unique SNVs in each of `n_permutations` random sets of as many cells as the clone has."""

    def permute(task: tuple[int, Array]) -> Ints:
        n_draws, stream = task
        return _permuted_counts(carriers.start, carriers.cells, is_member.copy(), n_draws, stream)

    tasks = [(len(draws), new_stream(random)) for draws in np.array_split(range(n_permutations), _N_TASKS)]
    return np.concatenate(run_tasks(permute, tasks, n_jobs=n_jobs))


@kernel
def _count_unique(start: Ints, cells: Ints, is_member: Bools) -> int:
    """The number of SNVs whose carriers are all members. `start` and `cells` are those of :class:`_Carriers`."""
    n_unique = 0
    for snv in range(len(start) - 1):
        carrier = start[snv]
        stop = start[snv + 1]
        while carrier < stop and is_member[cells[carrier]]:
            carrier += 1
        n_unique += carrier == stop
    return n_unique


@kernel
def _permuted_counts(start: Ints, cells: Ints, is_member: Bools, n_draws: int, stream: Array) -> Ints:
    """The number of unique SNVs after each of `n_draws` Fisher-Yates shuffles of `is_member`, which is changed."""
    counts = np.empty(n_draws, np.int64)
    for draw in range(n_draws):
        for cell in range(len(is_member) - 1, 0, -1):
            other = integer(stream, cell + 1)
            is_member[cell], is_member[other] = is_member[other], is_member[cell]
        counts[draw] = _count_unique(start, cells, is_member)
    return counts


def vaf_classes(
    snvs: AnnData, clones: str | pd.Series, branches: Mapping[str, Sequence[str]], *, normal: str | None = None
) -> pd.DataFrame:
    """Class SNVs by the clones that show them, and give their allele frequencies overall and on each branch.

    A clone shows an SNV if one of its cells has a variant read. An SNV is `normal` or `normal and tumour` if
    the normal clone shows it; else `clonal` if all branches and three clones do; else it has the name of a
    branch if only that one does, in two of its clones (one, if it has at most two); else `low prevalence`.

    Parameters
    ----------
    snvs
        Cells by variants, with the layers `alt` and `total`.
    clones
        A column of `obs`, or labels indexed by cell.
    branches
        The tumour clones of each main branch, by the branch's name.
    normal
        The label of the diploid clone.

    Returns
    -------
    For each SNV: its `class`, its `vaf` over all cells, and `vaf_<branch>`.
    """
    labels = _clone_labels(snvs, clones)
    alt, total = find_counts(snvs)
    _check_clones_exist(labels, branches, normal)
    alt_by_clone = pd.DataFrame(_sum_by_clone(alt, labels), index=labels.categories)
    total_by_clone = pd.DataFrame(_sum_by_clone(total, labels), index=labels.categories)

    columns = {"class": _classify(alt_by_clone > 0, branches, normal)}
    # An SNV without reads gets NaN.
    with np.errstate(invalid="ignore"):
        columns["vaf"] = alt.sum(axis=0) / total.sum(axis=0)
    for branch, members in branches.items():
        branch_alt = alt_by_clone.loc[list(members)].sum()
        branch_total = total_by_clone.loc[list(members)].sum()
        columns[f"vaf_{branch}"] = (branch_alt / branch_total).to_numpy()
    return pd.DataFrame(columns, index=snvs.var_names)


def _check_clones_exist(labels: pd.Categorical, branches: Mapping[str, Sequence[str]], normal: str | None) -> None:
    """Refuse the names of clones that no cell has."""
    named = list(chain.from_iterable(branches.values()))
    if normal is not None:
        named.append(normal)
    unknown = [clone for clone in named if clone not in labels.categories]
    if unknown:
        raise MissingError(f"There are no clones {examples(unknown)}, only {examples(labels.categories, 12)}.")


def _classify(is_shown: pd.DataFrame, branches: Mapping[str, Sequence[str]], normal: str | None) -> Array:
    """The class of each SNV by the rules of :func:`vaf_classes`. `is_shown` is clones by SNVs."""
    n_showing = {branch: is_shown.loc[list(members)].sum().to_numpy() for branch, members in branches.items()}
    n_clones_showing = np.sum(list(n_showing.values()), axis=0)
    n_branches_showing = np.count_nonzero(list(n_showing.values()), axis=0)
    is_in_normal = np.zeros(is_shown.shape[1], bool) if normal is None else is_shown.loc[normal].to_numpy()

    n_tumour_clones = sum(len(members) for members in branches.values())
    is_in_enough_clones = n_clones_showing >= min(_CLONES_FOR_CLONAL, n_tumour_clones)
    # An SNV gets the first class whose condition it meets.
    conditions = {
        "normal": is_in_normal & (n_clones_showing == 0),
        "normal and tumour": is_in_normal,
        "clonal": (n_branches_showing == len(branches)) & is_in_enough_clones,
    }
    for branch, members in branches.items():
        n_needed = 2 if len(members) > 2 else 1
        conditions[branch] = (n_branches_showing == 1) & (n_showing[branch] >= n_needed)
    return np.select(list(conditions.values()), list(conditions), "low prevalence")


def _clone_labels(snvs: AnnData, clones: str | pd.Series) -> pd.Categorical:
    """The clone of each cell of `snvs`, or NaN, from a column of `obs` or from labels that are indexed by cell."""
    if not isinstance(clones, str):
        labels = pd.Categorical(clones.reindex(snvs.obs_names))
    elif clones in snvs.obs:
        labels = pd.Categorical(snvs.obs[clones])
    else:
        raise MissingError(
            f"`obs` has no column {clones!r}. Pass the labels themselves, as in `cn.obs['chisel_clone']`."
        )
    if labels.isna().all():
        raise InputError(f"None of the cells ({examples(snvs.obs_names)}) has a clone. Make the names agree.")
    return labels.remove_unused_categories()


def _sum_by_clone(counts: sparse.csc_array, labels: pd.Categorical) -> Ints:
    """The read `counts` (cells by SNVs) summed over the cells of each clone: clones by SNVs."""
    is_member = labels.codes == np.arange(len(labels.categories))[:, None]
    membership = sparse.csr_array(is_member, dtype=np.int64)
    return (membership @ counts).toarray()
