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
    with_own_names,
)
from scphylo_core.runtime.errors import check_between, check_choice


def place_snvs(
    snvs: AnnData,
    cn: AnnData | None = None,
    *,
    tree: TreeLike = None,
    preset: Literal["paper"] | None = None,
    refine: bool = False,
    fp: float | None = None,
    fn: float | None = None,
    prior: Literal["learnt", "branches", "paper"] | None = None,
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
    preset
        `"paper"` selects the published model, exactly as `prior="paper"` does. Another `prior` beside it, or
        `refine`, is an error.
    refine
        Let the SNVs rearrange and split the tree, place the cells that it lacks, and give lengths in SNVs.
    fp
        The probability that a read shows the wrong allele; by default learnt, or 0.005 with a fixed prior.
    fn
        The probability that a cell under an SNV lacks it, through an unseen loss or an error in the tree: by default
        0.002, or 0.01 with a fixed prior. Dropout is learnt apart from this.
    prior
        The default, `"learnt"`, fits each branch's prior to the SNVs. `"paper"` is the published model, in which every
        subset of a node's children is as likely. `"branches"` is that model with the same prior for every branch and
        every polytomy.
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
    `.obs[key_added + "_clade_probability"]`
        With `refine`, for a cell that the tree lacked, the probability of the clade that it was put in.
        `"_certainty"` holds the same values.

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
    from scphylo_snv.copies import copy_numbers
    from scphylo_snv.entries import Counts
    from scphylo_snv.learning import GivenRates
    from scphylo_snv.result import as_result

    if fp is not None:
        check_between("fp", fp, 1e-12, 0.499)
    check_between("fn", fn or 0, 0, 0.999)
    chosen_prior = _choose_prior(preset, prior, refine=refine)
    if cn is None and layer is not None:
        raise InputError("`layer` names a layer of the copy numbers. Pass them as `cn`, or drop it.")
    alt, total = find_counts(snvs)

    backbone = with_own_names(load_tree(tree, snvs), snvs) if cn is None else resolve_tree(cn, tree)
    backbone = backbone.replace(events=backbone.events.query("kind not in ('snv', 'snv_loss')"))
    is_in_tree = snvs.obs_names.isin(backbone.cells)
    # Only refining can place the cells that the tree lacks, and only by those that it has.
    new_cells = snvs.obs_names[~is_in_tree] if refine and is_in_tree.any() else snvs.obs_names[:0]
    cells = shared_cells(pd.Index(backbone.cells), snvs.obs_names.drop(new_cells), "the tree", "the variants", True)

    copies, column = copy_numbers(snvs, cn, layer, cells)
    counts = Counts(alt, total, snvs.obs_names.get_indexer(cells), copies, column)
    data = fit.Data(backbone.subset(cells).simplify(), counts, has_states=np.full(len(cells), cn is not None))
    rates = GivenRates(fp, fn)
    obs = {}
    if refine:
        data, probabilities = fit.refined(data, new_cells, snvs.obs_names.get_indexer(new_cells), rates)
        clade_probability = pd.Series(probabilities, new_cells).reindex(snvs.obs_names)
        obs = {"clade_probability": clade_probability, "certainty": clade_probability}

    placements, errors = fit.place_all(data, chosen_prior, rates, n_jobs, executor)
    return as_result(snvs, data, placements, errors, obs=obs, snv_lengths=snv_lengths or refine)


def _choose_prior(preset: str | None, prior: str | None, *, refine: bool) -> str:
    """The prior that `preset` and `prior` ask for. They must agree with each other, and with `refine`."""
    if preset is not None:
        check_choice("preset", preset, ("paper",))
    if prior is not None:
        check_choice("prior", prior, ("learnt", "branches", "paper"))

    if preset == "paper":
        if prior not in (None, "paper"):
            raise InputError(f"`preset='paper'` has the paper's prior, not `prior={prior!r}`. Drop one of them.")
        if refine:
            raise InputError("`refine` needs the learnt prior, not `preset='paper'`. Drop one of them.")
        return "paper"
    if refine and prior not in (None, "learnt"):
        raise InputError(f"`refine` needs the learnt prior, not `prior={prior!r}`. Drop one of them.")
    return prior or "learnt"
