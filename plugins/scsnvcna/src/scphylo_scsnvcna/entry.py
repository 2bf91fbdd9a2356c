"""SCsnvcna as users call it."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from anndata import AnnData

from scphylo.plugin import (
    ExecutorLike,
    InputError,
    Result,
    TreeLike,
    find_clone_tree,
    find_counts,
    generator,
    has_counts,
    usable_calls,
    warn,
)
from scphylo_core.numerics.arrays import Array
from scphylo_core.runtime.errors import check_between, check_choice, check_count
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.progress import notify

_DEFAULT_CHAINS = 8
# The defaults of `least_match` and `loss_prior`, by which a value that the user chose is told.
_DEFAULT_MATCH = 0.8
_DEFAULT_LOSS_PRIOR = 0.1
# The default number of jumps for each node of the tree, and its bounds.
_JUMPS_PER_NODE = 20
_LEAST_JUMPS = 100
_MOST_JUMPS = 1000


def scsnvcna(
    snvs: AnnData,
    *,
    tree: TreeLike = None,
    preset: Literal["paper"] | None = None,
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
    n_chains: int | None = None,
    n_restarts: int | None = None,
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
    and clones that cannot be told apart are named. An option that the input gives no use gets a warning.

    Parameters
    ----------
    snvs
        Cells by variants, with calls. Without any, or with hardly any, read counts are weighed entry by entry. Reads
        from all over the genome also tell each cell's copy numbers, if `tree` holds the copy-number cells.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree. An AnnData holds the copy-number cells,
        after `sitka` or `chisel`, and its clones are used. By default the tree that `sp.io.read_scsnvcna` stored.
    preset
        `"paper"` uses only the evidence that the paper does: calls, prevalences and constraints. Read counts are then
        turned into calls, and the cells' depth along the genome is not used. For input without read counts, the
        default already is that model, and the preset changes nothing. The search is ours either way, and the other
        options keep their meaning.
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
    n_chains
        Independent searches; 8 by default.
    n_restarts
        Another name for `n_chains`.
    n_jumps
        Tries in each to move whole clones; by default 20 per node, and from 100 to 1,000.
    n_draws
        Sweeps at the end of each, for the supports.
    rng
        Seed or Generator. It fixes the result for any `n_jobs` or `executor`.
    n_jobs
        Threads; all cores by default.
    executor
        An Executor or a Dask client, to run the searches instead of threads.
    checkpoint
        A file to save the searches to as they go. The same call resumes from it, and gives the same result.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes, with `key_added` as prefix:

    `.uns["scsnvcna"]`, `.obs["scsnvcna_node"]`
        The tree, with the SNV cells at its leaves, and copy-number events, SNVs and their losses on its branches.
    `.obs["scsnvcna_clone"]`, `"_clone_probability"`, `.obsm["scsnvcna_leaves"]`
        The name of each cell's leaf, its probability, and that of every leaf in the order of the categories.
        `.obs["scsnvcna_certainty"]` holds the same values as `"_clone_probability"`.
    `.var["scsnvcna_branch"]`, `"_probability"`, `"_loss_branch"`, `"_loss_probability"`
        The node of each SNV's gain, and its probability; the node of its loss or -1, and the probability of any.
    `.layers["scsnvcna_genotypes"]`, `.varm["scsnvcna_profile"]`, `"_posterior"`
        The genotypes of the cells and of the leaves, and the probability of each SNV on each branch.

    Examples
    --------
    >>> snvs = sp.sim.unpaired_snvs(n_leaves=3, rng=1)
    >>> sp.tl.scsnvcna(snvs)
    >>> bool(sp.metrics.placement_errors(snvs)["genotype"] < 0.02)
    True
    """
    if preset is not None:
        check_choice("preset", preset, ("paper",))
    check_choice("errors", errors, ("global", "fixed"))
    check_between("fp", fp, 1e-9, 0.1)
    check_between("fn", fn, 1e-9, 0.6)
    check_between("sigma", sigma, 1e-4, 1e6)
    check_between("loss_prior", loss_prior, 0, 0.999)
    check_between("least_match", least_match, 0, 1)
    n_chains = _number_of_chains(n_chains, n_restarts)
    if n_jumps is not None:
        check_count("n_jumps", n_jumps, 0)
    check_count("n_draws", n_draws)
    uses_reads = preset != "paper"
    observed, has_calls = _observations(snvs, layer, takes_reads=uses_reads and errors == "global")

    from scphylo_scsnvcna.backbone import find_backbone, opened
    from scphylo_scsnvcna.constraints import constrained, matching_nodes, with_given_constraints
    from scphylo_scsnvcna.depth import depth_fits
    from scphylo_scsnvcna.exchanges import trade_misplaced_sisters
    from scphylo_scsnvcna.problem import Settings, make_problems
    from scphylo_scsnvcna.search import Plan, run_searches
    from scphylo_scsnvcna.summary import summarise

    source = opened(tree)
    cn = source if isinstance(source, AnnData) else None
    if cn is None and (clones is not None or own_cn is not None):
        raise InputError("`clones` and `own_cn` refer to the copy-number cells. Pass their AnnData as `tree=`.")
    given_tree = source if cn is None else find_clone_tree(cn, clones)
    backbone = find_backbone(snvs, given_tree, prevalences, overlaps)
    if constraints is not None:
        backbone = with_given_constraints(snvs, backbone, constraints)
    if cn is not None and own_cn is not None:
        is_matched = matching_nodes(snvs, own_cn, cn, backbone.tree, given_tree, least_match)
        notify(
            f"scphylo: {is_matched.any(axis=1).sum()} of {snvs.n_obs} SNV cells match a clade by their copy numbers."
        )
        backbone = constrained(snvs, backbone, is_matched, "`own_cn`")

    if least_match != _DEFAULT_MATCH and own_cn is None:
        warn("`least_match` has no effect without `own_cn`. Drop it.")
    if loss_prior != _DEFAULT_LOSS_PRIOR and not backbone.overlaps.any():
        warn("`loss_prior` has no effect, as no copy loss overlaps an SNV. Drop it, or give `overlaps`.")
    if overlaps is not None and loss_prior == 0:
        warn("`overlaps` has no effect with `loss_prior=0`. Drop one of them.")

    depths = None
    if cn is not None and uses_reads and has_counts(snvs):
        depths = depth_fits(snvs, cn, backbone, given_tree)
    if cn is None and not has_calls:
        notify(
            "scphylo: with the copy-number cells' AnnData as `tree=`, the cells' own depth would check their clones."
        )
    problem, searched = make_problems(observed, backbone, Settings(fp, fn, sigma, loss_prior), depths)

    if n_jumps is None:
        n_jumps = int(np.clip(_JUMPS_PER_NODE * backbone.tree.n_nodes, _LEAST_JUMPS, _MOST_JUMPS))
    plan = Plan(searched, (fp, fn), learns_rates=errors == "global" and has_calls, n_jumps=n_jumps, n_draws=n_draws)
    seeds = generator(rng).integers(2**63, size=n_chains)
    searches = run_searches(plan, seeds, n_jobs, executor, checkpoint)
    for search in searches:
        trade_misplaced_sisters(search, plan, sigma)
    return summarise(snvs, backbone, problem, searched, searches, sigma)


def _number_of_chains(n_chains: int | None, n_restarts: int | None) -> int:
    """The checked number of searches, from either of its two names."""
    if n_chains is not None:
        check_count("n_chains", n_chains)
    if n_restarts is not None:
        check_count("n_restarts", n_restarts)
    if n_chains is not None and n_restarts is not None and n_chains != n_restarts:
        raise InputError(
            f"`n_restarts` is another name for `n_chains`, but they are {n_restarts} and {n_chains}. Give only "
            "`n_chains`."
        )
    return n_chains or n_restarts or _DEFAULT_CHAINS


def _observations(snvs: AnnData, layer: str | None, *, takes_reads: bool) -> tuple[Array, bool]:
    """Cells by SNVs, either calls or the log-likelihood ratios of the reads; and whether they are calls."""
    from scphylo_core.numerics.read_model import site_log_ratios

    calls = usable_calls(snvs, layer, takes_reads=takes_reads)
    if calls is not None and calls.max() >= 0:
        return calls, True
    if calls is None:
        log_ratios = site_log_ratios(*find_counts(snvs))
        if log_ratios.any():
            return log_ratios, False
    raise InputError("Every call is missing, so there is nothing to place. Check the filters and `layer`.")
