"""SCsnvcna as users call it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from anndata import AnnData

from scphylo.plugin import (
    ExecutorLike,
    InputError,
    PrevalenceTree,
    Result,
    TreeLike,
    find_clone_tree,
    find_counts,
    generator,
    has_counts,
    usable_calls,
)
from scphylo_core.numerics.arrays import Bools
from scphylo_core.phylo.prevalence import leaves_under
from scphylo_core.runtime.errors import check_between, check_choice, check_count, examples
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.progress import notify

# The most nodes: a move of the cells holds a table of nodes by nodes.
MAX_NODES = 2000
# This many SNVs settle the cells, and the others then follow from those.
_MOST_SEARCHED = 2000
# Each SNV ties a share to a prevalence. More than this many would outweigh the cells' own evidence.
_MOST_TIED = 200


def scsnvcna(
    snvs: AnnData,
    *,
    tree: TreeLike = None,
    clones: str | None = None,
    prevalences: Mapping[Any, float] | None = None,
    overlaps: Mapping[Any, Any] | None = None,
    constraints: str | Mapping[Any, Any] | None = None,
    own_cn: AnnData | None = None,
    least_match: float = 0.8,
    errors: Literal["global", "fixed"] = "global",
    fp: float = 0.01,
    fn: float = 0.2,
    sigma: float = 0.05,
    loss_prior: float = 0.1,
    layer: str | None = None,
    n_restarts: int = 8,
    n_jumps: int | None = None,
    n_draws: int = 100,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
    checkpoint: PathLike | None = None,
) -> Result:
    """Place SNVs and their cells on a copy-number tree of other cells, by the model of Zhang and colleagues.

    What ties the two sets of cells together is that a clone should have about the same share of both. So they must
    be sampled alike, and normal cells kept in both or in neither. The probabilities allow for the shares to differ,
    and clones that cannot be told apart are named.

    Parameters
    ----------
    snvs
        Cells by variants, with calls. Without any, or with hardly any, read counts are weighed entry by entry. Reads
        from all over the genome also tell each cell's copy numbers, if `tree` holds the copy-number cells.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree. An AnnData holds the copy-number cells,
        after `sitka` or `chisel`, and its clones are used. By default the tree that `sp.io.read_scsnvcna` stored.
    clones
        Which clones of the copy-number cells to use: a result's key, or a column of their `obs`.
    prevalences
        The share of each leaf by its name, as from bulk samples. By default the tree's cells are counted.
    overlaps
        For an SNV's name, the nodes whose branches have a copy loss over it. These add to the tree's own losses.
    constraints
        For a cell's name, the node or nodes under which it must sit; or a column of `obs` with those.
    own_cn
        Coarse copy numbers of the SNV cells. A cell that shows a clade's own changes must sit in that clade.
    least_match
        The share of those changes that it has to show.
    errors
        Learn the error rates, or keep `fp` and `fn` as given.
    fp
        The rate of false positives at the start, and about its prior mean. It is learnt up to 0.1.
    fn
        The same for false negatives, up to 0.6.
    sigma
        How far an SNV's share of the cells is expected to be from the prevalence of its branch.
    loss_prior
        The prior probability that an SNV is lost, if a copy loss below its branch overlaps it.
    layer
        The layer with the calls.
    n_restarts
        Independent searches.
    n_jumps
        Tries in each to move whole clones; by default 20 per node, and from 100 to 1,000.
    n_draws
        Sweeps at the end of each, for the supports.
    rng
        Seed or Generator. It fixes the result for any `n_jobs` or `executor`.
    n_jobs
        Threads; all cores by default.
    executor
        An Executor or a Dask client, to run the restarts instead of threads.
    checkpoint
        A file to save the searches to as they go. The same call resumes from it, and gives the same result.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes, with `key_added` as prefix:

    `.uns["scsnvcna"]`, `.obs["scsnvcna_node"]`
        The tree, with the SNV cells at its leaves, and copy-number events, SNVs and their losses on its branches.
    `.obs["scsnvcna_clone"]`, `"_certainty"`, `.obsm["scsnvcna_leaves"]`
        The name of each cell's leaf, its probability, and that of every leaf in the order of the categories.
    `.var["scsnvcna_branch"]`, `"_probability"`, `"_loss_branch"`, `"_loss_probability"`
        The node of each SNV's gain, and its probability; the node of its loss or -1, and the probability of any.
    `.layers["scsnvcna_genotypes"]`, `.varm["scsnvcna_profile"]`, `"_posterior"`
        The genotypes of the cells and of the leaves, and the probability of each SNV on each branch.

    Examples
    --------
    >>> snvs = sp.sim.unpaired_snvs(n_leaves=3)
    >>> sp.tl.scsnvcna(snvs)
    >>> bool(sp.tl.placement_errors(snvs)["genotype"] < 0.02)
    True
    """
    check_choice("errors", errors, ("global", "fixed"))
    check_between("fp", fp, 1e-9, 0.1)
    check_between("fn", fn, 1e-9, 0.6)
    check_between("sigma", sigma, 1e-4, 1e6)
    check_between("loss_prior", loss_prior, 0, 0.999)
    check_between("least_match", least_match, 0, 1)
    check_count("n_restarts", n_restarts)
    check_count("n_jumps", 0 if n_jumps is None else n_jumps, 0)
    check_count("n_draws", n_draws)
    from scphylo_core.numerics.read_model import site_log_ratios

    calls = usable_calls(snvs, layer, takes_reads=errors == "global")
    observed = site_log_ratios(*find_counts(snvs)) if calls is None else calls
    if not (observed.any() if calls is None else calls.max() >= 0):
        raise InputError("Every call is missing, so there is nothing to place. Check the filters and `layer`.")

    from scphylo_scsnvcna import copy_number, fit, inputs
    from scphylo_scsnvcna.depth import depth_fits
    from scphylo_scsnvcna.search import Plan

    tree = inputs.opened(tree)
    cn = tree if isinstance(tree, AnnData) else None
    if cn is None and (clones is not None or own_cn is not None):
        raise InputError("`clones` and `own_cn` refer to the copy-number cells. Pass their AnnData as `tree=`.")
    tree = tree if cn is None else find_clone_tree(cn, clones)
    backbone = inputs.find_prevalence_tree(snvs, tree, prevalences)
    if backbone.tree.n_nodes > MAX_NODES:
        raise InputError(
            f"The tree has {backbone.tree.n_nodes:,} nodes, but prevalences cannot tell more than {MAX_NODES:,} apart. "
            "Pass the copy-number AnnData as `tree=`, to use its clones."
        )
    if overlaps is not None:
        more = inputs.links(overlaps, snvs.var_names, backbone.names, "`overlaps`", "SNV")
        backbone = replace(backbone, overlaps=backbone.overlaps | more)
    if constraints is not None:
        if isinstance(constraints, str) and constraints not in snvs.obs:
            raise InputError(f"`obs` has no column {constraints!r} for `constraints`, only {examples(snvs.obs, 10)}.")
        given = snvs.obs[constraints] if isinstance(constraints, str) else constraints
        listed = inputs.links(given, snvs.obs_names, backbone.names, "`constraints`", "cell")
        backbone = _constrained(snvs, backbone, listed, "`constraints`")
    if cn is not None and own_cn is not None:
        listed = copy_number.matching_nodes(snvs, own_cn, cn, backbone.tree, tree, least_match)
        notify(f"scphylo: {listed.any(axis=1).sum()} of {snvs.n_obs} SNV cells match a clade by their copy numbers.")
        backbone = _constrained(snvs, backbone, listed, "`own_cn`")

    depths = depth_fits(snvs, cn, backbone, tree) if cn is not None and has_counts(snvs) else None
    if cn is None and calls is None:
        notify(
            "scphylo: with the copy-number cells' AnnData as `tree=`, the cells' own depth would check their clones."
        )
    some = np.flatnonzero(((observed > 0).sum(axis=0) > 1) | (snvs.n_vars <= _MOST_SEARCHED))
    some = some[:: 1 + (len(some) - 1) // _MOST_SEARCHED] if len(some) else np.zeros(1, int)
    spread = sigma * np.sqrt(max(1, len(some) / _MOST_TIED))
    problem = searched = fit.make_problem(observed, backbone, (fp, fn), spread, loss_prior, depths)
    if len(some) < snvs.n_vars:
        part = replace(backbone, overlaps=backbone.overlaps[some])
        searched = fit.make_problem(observed[:, some], part, (fp, fn), spread, loss_prior, depths)
    n_jumps = int(np.clip(20 * backbone.tree.n_nodes, 100, 1000)) if n_jumps is None else n_jumps
    plan = Plan(searched, (fp, fn), errors == "global" and calls is not None, n_jumps, n_draws)
    restarts = fit.search(plan, generator(rng).integers(2**63, size=n_restarts), n_jobs, executor, checkpoint)
    return fit.summarise(snvs, backbone, problem, searched, restarts, sigma)


def _constrained(snvs: AnnData, backbone: PrevalenceTree, listed: Bools, source: str) -> PrevalenceTree:
    """The backbone in which cells must also sit under the nodes `listed` for them."""
    allowed = backbone.allowed & leaves_under(backbone.tree, listed)
    if (stuck := ~allowed.any(axis=1)).any():
        cell = stuck.argmax()
        raise InputError(
            f"The constraints on cell {snvs.obs_names[cell]!r} are contradictory: {source} puts it under "
            f"{examples(backbone.names[listed[cell]])}, but the others allow only "
            f"{examples(backbone.names[backbone.allowed[cell]])}. Drop one of them. Cells like it: {stuck.sum() - 1}."
        )
    return replace(backbone, allowed=allowed)
