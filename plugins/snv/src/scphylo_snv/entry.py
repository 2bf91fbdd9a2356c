"""SNV placement as users call it."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import InputError, check_between, check_choice, examples, warn
from scphylo_core.runtime.parallel import ExecutorLike, blocks, stream_tasks
from scphylo_tl.plugin import (
    Result,
    Tree,
    TreeLike,
    cell_ploidies,
    find_counts,
    find_states,
    resolve_tree,
    shared_cells,
    variant_events,
    variant_places,
)

STATUSES = ["placed", "absent", "no reads"]


def place_snvs(
    snvs: AnnData,
    cn: AnnData,
    *,
    tree: TreeLike = None,
    fp: float = 0.005,
    fn: float = 0.01,
    prior: Literal["branches", "paper"] = "branches",
    snv_lengths: bool = False,
    layer: str | None = None,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Result:
    """Place SNVs on a copy-number tree, and so call them in cells that have few reads or none.

    Parameters
    ----------
    snvs
        Cells by variants, with the layers `alt` and `total`, and `chr` and `pos` in `var`.
    cn
        The same cells by bins. Cells are matched by name, and sites to bins by position.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
        It is a tree of copy numbers, so keys are those of `cn`.
    fp
        The probability that a read shows the wrong allele.
    fn
        The probability that a cell under an SNV lacks it, through a loss or an error in the tree.
    prior
        `"branches"` gives every branch, and every polytomy, the same chance. `"paper"` gives it to every
        subset of a node's children, which suits only trees without large polytomies.
    snv_lengths
        Make the number of SNVs on each branch its length.
    layer
        The layer of `cn` with the states; by default `"state"`, a caller's result, or `X`.
    n_jobs
        Threads; all cores by default.
    executor
        An Executor or a Dask client, to run the blocks of SNVs instead of threads.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes to `snvs`:

    `.layers[key_added + "_posterior"]`
        The probability that each cell is mutated; NaN outside the tree, and for a site without any read.
    `.uns[key_added]`, `.obs[key_added + "_node"]`
        The extended tree, with the SNVs among its events. An SNV may make a new branch in a polytomy.
    `.var[key_added + "_branch"]`, `"_probability"`, `"_status"`, `"_in_bin"`
        Each SNV's node, or -1; the posterior of that place; `placed`, `absent` or `no reads`; and whether
        a bin holds the site. If none does, each cell's ploidy stands in for its copy number.

    Examples
    --------
    >>> cn = sp.datasets.tumour(n_cells=200)
    >>> snvs = sp.sim.snv_reads(cn, n_snvs=20, depth=1)
    >>> sp.tl.sitka(cn)
    >>> sp.tl.place_snvs(snvs, cn)
    >>> sp.get.posterior(snvs, "place_snvs").shape
    (200, 20)
    """
    from scphylo_snv.extend import extended_tree
    from scphylo_snv.model import Placer, Reads

    check_between("fp", fp, 1e-12, 0.499)
    check_between("fn", fn, 0, 0.999)
    check_choice("prior", prior, ("branches", "paper"))
    alt, total = find_counts(snvs)
    backbone = resolve_tree(cn, tree)
    cells = shared_cells(pd.Index(backbone.cells), snvs.obs_names, "the tree", "the variants", expect_more=True)
    backbone, rows = backbone.subset(cells).simplify(), snvs.obs_names.get_indexer(cells)
    copies, column = _copy_numbers(snvs, cn, layer, cells)
    placer = Placer(np.array(backbone.parent), np.array(backbone.cell_nodes), float(fp), float(fn), prior == "paper")

    def reads(part: slice) -> Reads:
        depth = total[:, part][rows]
        site = np.repeat(np.arange(depth.shape[1]), np.diff(depth.indptr))
        variant = alt[:, part][rows].toarray()[depth.indices, site]
        return Reads(
            depth.indptr.astype(np.int64),
            depth.indices.astype(np.int32),
            variant,
            depth.data,
            copies[depth.indices, column[part][site]],
        )

    # Single precision halves the one large output, where that matters.
    mutated = np.full(snvs.shape, np.nan, np.float32 if snvs.n_obs * snvs.n_vars > 10**7 else np.float64)
    (way, node), support = np.empty((2, snvs.n_vars), int), np.empty(snvs.n_vars)
    parts = blocks(snvs.n_vars, backbone.n_cells + backbone.n_nodes, 1_000_000)
    for part, placed in stream_tasks(placer, reads, parts, "place_snvs", n_jobs=n_jobs, executor=executor):
        mutated[rows, part], way[part], node[part], support[part] = placed.mutated.T, *placed[1:]
    is_unread = np.isin(np.arange(snvs.n_obs), rows) @ total == 0
    if is_unread.any():
        warn(
            f"{is_unread.sum()} sites have no read in any cell of the tree, and are not placed: "
            f"{examples(snvs.var_names[is_unread])}."
        )
        mutated[:, is_unread], node[is_unread], support[is_unread] = np.nan, -1, np.nan

    extended, branch = extended_tree(backbone, variant_events(snvs, node, support), way, mutated, rows)
    status = pd.Categorical.from_codes(np.where(is_unread, 2, branch < 0), STATUSES)
    return Result(
        tree=_with_snv_lengths(extended, branch) if snv_lengths else extended,
        layers={"posterior": mutated},
        var={"branch": branch, "probability": support, "status": status, "in_bin": column >= 0},
        uns={"length_unit": "SNVs"} if snv_lengths else {},
    )


def _with_snv_lengths(tree: Tree, branch: Ints) -> Tree:
    lengths: Floats = np.bincount(branch[branch >= 0], minlength=tree.n_nodes).astype(float)
    return tree.replace(lengths=lengths)


def _copy_numbers(snvs: AnnData, cn: AnnData, layer: str | None, cells: pd.Index) -> tuple[Ints, Ints]:
    """Cells by bins, with each cell's ploidy as a last column; and each site's column, which is -1 outside all bins.

    A read proves that a copy is there, so 0 counts as 1. A missing state counts as the ploidy.
    """
    states, (chromosome, position) = find_states(cn, layer), variant_places(snvs)
    if not (position > 0).any():
        raise InputError("The variants have no positions. Add the columns 'chr' and 'pos' to `snvs.var`.")
    column = states.bins.locate(chromosome, position)
    if (column < 0).any():
        outside = [f"{name}:{place}" for name, place in zip(chromosome[column < 0], position[column < 0], strict=True)]
        warn(
            f"{len(outside)} of {len(column)} sites lie outside all bins ({examples(outside)}). Each cell's "
            "ploidy stands in there."
        )
    ploidies = np.rint(np.nan_to_num(cell_ploidies(states), nan=2)).astype(np.int16)

    def fill(rows: slice, block: Ints) -> Ints:
        ploidy = ploidies[rows, None]
        return np.hstack([np.where(block < 0, ploidy, block), ploidy]).clip(1, 127).astype(np.int8)

    return np.concatenate(states.map(fill))[cn.obs_names.get_indexer(cells)], column
