"""Checking copy-number clones against SNVs, which had no part in finding them."""

from collections.abc import Mapping, Sequence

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
    labels = _labels(snvs, clones)
    alt, total = find_counts(snvs)
    carriers = alt[labels.codes >= 0]
    carriers = carriers[:, (np.diff(carriers.indptr) >= 2) & (_per_clone(total, labels) > 0).all(axis=0)]
    start = carriers.indptr.astype(np.int64)
    cells = carriers.indices.astype(np.int64)
    random = generator(rng)
    rows = {}
    for code, name in enumerate(labels.categories):
        is_member = labels.codes[labels.codes >= 0] == code
        unique = _count_within(start, cells, is_member)
        tasks = [
            (start, cells, is_member.copy(), len(part), new_stream(random))
            for part in np.array_split(range(n_permutations), 20)
        ]
        drawn = np.concatenate(run_tasks(lambda task: _permuted_counts(*task), tasks, n_jobs=n_jobs))
        rows[name] = (is_member.sum(), unique, drawn.mean(), (1 + (drawn >= unique).sum()) / (1 + n_permutations))
    return pd.DataFrame.from_dict(rows, orient="index", columns=["n_cells", "unique", "expected", "p_value"])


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
    labels = _labels(snvs, clones)
    alt, total = find_counts(snvs)
    named = [clone for members in branches.values() for clone in members]
    if unknown := [clone for clone in [*named, *[normal] * (normal is not None)] if clone not in labels.categories]:
        raise MissingError(f"There are no clones {examples(unknown)}, only {examples(labels.categories, 12)}.")
    variant, depth = (pd.DataFrame(_per_clone(counts, labels), labels.categories) for counts in (alt, total))
    shown = {name: (variant.loc[list(members)] > 0).sum().to_numpy() for name, members in branches.items()}
    n_clones = np.sum(list(shown.values()), axis=0)
    n_branches = np.count_nonzero(list(shown.values()), axis=0)
    in_normal = np.zeros(snvs.n_vars, bool) if normal is None else variant.loc[normal].to_numpy() > 0
    rules = {"normal": in_normal & (n_clones == 0), "normal and tumour": in_normal}
    rules["clonal"] = (n_branches == len(branches)) & (n_clones >= min(3, len(named)))
    rules |= {name: (n_branches == 1) & (shown[name] >= 1 + (len(members) > 2)) for name, members in branches.items()}
    table = {"class": np.select(list(rules.values()), list(rules), "low prevalence")}
    with np.errstate(invalid="ignore"):
        table["vaf"] = alt.sum(axis=0) / total.sum(axis=0)
    table |= {
        f"vaf_{name}": (variant.loc[list(m)].sum() / depth.loc[list(m)].sum()).to_numpy()
        for name, m in branches.items()
    }
    return pd.DataFrame(table, snvs.var_names)


def _labels(snvs: AnnData, clones: str | pd.Series) -> pd.Categorical:
    if isinstance(clones, str) and clones not in snvs.obs:
        raise MissingError(
            f"`obs` has no column {clones!r}. Pass the labels themselves, as in `cn.obs['chisel_clone']`."
        )
    labels = pd.Categorical(snvs.obs[clones] if isinstance(clones, str) else clones.reindex(snvs.obs_names))
    if labels.isna().all():
        raise InputError(f"None of the cells ({examples(snvs.obs_names)}) has a clone. Make the names agree.")
    return labels.remove_unused_categories()


def _per_clone(counts: sparse.csc_array, labels: pd.Categorical) -> Ints:
    return (
        sparse.csr_array(labels.codes == np.arange(len(labels.categories))[:, None], dtype=np.int64) @ counts
    ).toarray()


@kernel
def _count_within(start: Ints, cells: Ints, is_member: Bools) -> int:
    """The SNVs whose carriers are all members."""
    count = 0
    for snv in range(len(start) - 1):
        i = start[snv]
        while i < start[snv + 1] and is_member[cells[i]]:
            i += 1
        count += i == start[snv + 1]
    return count


@kernel
def _permuted_counts(start: Ints, cells: Ints, is_member: Bools, n: int, stream: Array) -> Ints:
    counts = np.empty(n, np.int64)
    for draw in range(n):
        for i in range(len(is_member) - 1, 0, -1):
            j = integer(stream, i + 1)
            is_member[i], is_member[j] = is_member[j], is_member[i]
        counts[draw] = _count_within(start, cells, is_member)
    return counts
