"""SNV placement as users call it."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import (
    ExecutorLike,
    InputError,
    Result,
    TreeLike,
    find_counts,
    load_tree,
    resolve_tree,
    shared_cells,
    variant_events,
    warn,
    with_own_names,
)
from scphylo_core.runtime.errors import check_between, check_choice, examples

STATUSES = ["placed", "absent", "no reads"]


def place_snvs(
    snvs: AnnData,
    cn: AnnData | None = None,
    *,
    tree: TreeLike = None,
    refine: bool = False,
    fp: float | None = None,
    fn: float | None = None,
    prior: Literal["learnt", "branches", "paper"] = "learnt",
    snv_lengths: bool = False,
    layer: str | None = None,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Result:
    """Place SNVs on a copy-number tree, and so call them in cells that have few reads or none.

    The weights of the branches and the errors of the reads are learnt from all SNVs. Each SNV is on one number of
    copies, and may be lost where the copy number falls.

    Parameters
    ----------
    snvs
        Cells by variants, with the layers `alt` and `total`, and `chr` and `pos` in `var`.
    cn
        The same cells by bins. Cells are matched by name, and sites to bins by position. It may be left out if a
        `tree` is given.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree; by default, the only stored tree.
        Keys are those of `cn`, or without it those of `snvs`.
    refine
        Let the SNVs rearrange and split the tree, place the cells that it lacks, and give lengths in SNVs.
    fp
        The probability that a read shows the wrong allele; by default learnt, or 0.005 with a fixed prior.
    fn
        The probability that a cell under an SNV lacks it, through an unseen loss or an error in the tree: by default
        0.002, or 0.01 with a fixed prior. Dropout is learnt apart from this.
    prior
        `"paper"` is the published model, in which every subset of a node's children is as likely. `"branches"` is
        the same with one chance for every branch and every polytomy.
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
    `.var[key_added + "_multiple"]`
        With the learnt prior, the probability that the SNV is on more than one copy.
    `.obs[key_added + "_certainty"]`
        With `refine`, for a cell that the tree lacked, the probability of the clade that it was put in.

    Examples
    --------
    >>> cn = sp.datasets.tumour(n_cells=200)
    >>> snvs = sp.sim.snv_reads(cn, n_snvs=20, depth=1)
    >>> sp.tl.sitka(cn)
    >>> sp.tl.place_snvs(snvs, cn)
    >>> sp.get.posterior(snvs, "place_snvs").shape
    (200, 20)
    """
    from scphylo_snv import fit
    from scphylo_snv.copies import copy_numbers, doublings
    from scphylo_snv.entries import Counts
    from scphylo_snv.extend import extended_tree
    from scphylo_snv.learning import Given
    from scphylo_snv.published import BRANCH

    check_between("fp", 0.1 if fp is None else fp, 1e-12, 0.499)
    check_between("fn", fn or 0, 0, 0.999)
    check_choice("prior", prior, ("learnt", "branches", "paper"))
    if refine and prior != "learnt":
        raise InputError(f"`refine` needs the learnt prior, not `prior={prior!r}`. Drop one of them.")
    if cn is None and layer is not None:
        raise InputError("`layer` names a layer of the copy numbers. Pass them as `cn`, or drop it.")
    alt, total = find_counts(snvs)
    backbone = with_own_names(load_tree(tree, snvs), snvs) if cn is None else resolve_tree(cn, tree)
    in_tree = snvs.obs_names.isin(backbone.cells)
    others = snvs.obs_names[~in_tree & bool(refine) & in_tree.any()]
    cells = shared_cells(pd.Index(backbone.cells), snvs.obs_names.drop(others), "the tree", "the variants", True)
    backbone = backbone.replace(events=backbone.events.query("kind not in ('snv', 'snv_loss')"))
    counts = Counts(alt, total, snvs.obs_names.get_indexer(cells), *copy_numbers(snvs, cn, layer, cells))
    data = fit.Data(backbone.subset(cells).simplify(), counts, np.full(len(cells), cn is not None))
    given = Given(fp, fn)
    obs = {}
    if refine:
        data, certainty = fit.refined(data, others, snvs.obs_names.get_indexer(others), given)
        obs["certainty"] = pd.Series(certainty, others).reindex(snvs.obs_names)
    found, learnt = fit.place_all(data, snvs.shape, prior, given, n_jobs, executor)

    rows = data.counts.rows
    column = counts.column
    is_unread = np.isin(np.arange(snvs.n_obs), rows) @ total == 0
    if is_unread.any():
        warn(
            f"{is_unread.sum()} sites have no read in any cell of the tree, and are not placed: "
            f"{examples(snvs.var_names[is_unread])}."
        )
        found.mutated[:, is_unread] = np.nan
        found.node[is_unread] = -1
        found.support[is_unread] = np.nan
    found.node[bool(learnt) & (np.isin(np.arange(snvs.n_obs), rows) @ alt == 0)] = -1
    lost = np.flatnonzero((found.loss_support > 0.5) & (found.way == BRANCH) & (found.node >= 0))
    losses = variant_events(snvs, found.loss[lost], found.loss_support[lost], lost).assign(kind="snv_loss")
    gains = variant_events(snvs, found.node, found.support)
    extended, branch = extended_tree(data.tree, gains, losses, found.way, found.mutated, rows, is_strict=bool(learnt))
    status = pd.Categorical.from_codes(np.where(is_unread, 2, branch < 0), STATUSES)
    var = {"branch": branch, "probability": found.support, "status": status, "in_bin": column >= 0}
    tables = {}
    if learnt and cn is not None:
        var["multiple"] = np.where(branch >= 0, found.multiple, np.nan)
        copies = data.counts.copies[pd.Index(data.tree.cells).get_indexer(extended.cells)]
        tables["doublings"] = doublings(extended, copies, column, branch, found.multiple, found.way == BRANCH)
    if snv_lengths or refine:
        nodes = extended.events.query("kind == 'snv' and not partial")["node"]
        extended = extended.replace(lengths=np.bincount(nodes, minlength=extended.n_nodes))
        learnt["length_unit"] = "SNVs"
    return Result(tree=extended, obs=obs, layers={"posterior": found.mutated}, var=var, tables=tables, uns=learnt)
