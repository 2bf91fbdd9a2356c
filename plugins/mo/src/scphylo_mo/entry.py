"""MO as users call it."""

from typing import Any, Literal

import numpy as np
from anndata import AnnData

from scphylo.plugin import (
    ExecutorLike,
    InputError,
    Result,
    TreeLike,
    generator,
    resolve_tree,
    stored_keys,
    usable_calls,
    warn,
)
from scphylo_core.runtime.errors import check_between, check_choice, check_count

# The defaults of `fp`, `fn` and `n_draws`, by which a value that the user chose is told.
_DEFAULT_FP = 0.01
_DEFAULT_FN = 0.2
_DEFAULT_DRAWS = 100
_WITHOUT_PRIORS = "without `fp_prior`, `fn_prior` or `rate_shape`"


def mo(
    snvs: AnnData,
    *,
    tree: TreeLike = None,
    preset: Literal["paper"] | None = None,
    fp: Any = 0.01,
    fn: Any = 0.2,
    model: Literal["binary", "ternary"] = "binary",
    rates: float | tuple[float, float] | None = None,
    missing: Literal["prune", "keep"] = "prune",
    lengths: bool = True,
    min_length: float = 0.0,
    stem: bool = False,
    fp_prior: tuple[float, float] | None = None,
    fn_prior: tuple[float, float] | None = None,
    rate_shape: float | None = None,
    n_draws: int = 100,
    average: Literal["bayes", "plain"] | None = None,
    layer: str | None = None,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Result:
    """Find the branch on which each mutation arose, by the method of Gao, Gaither, Chifman and Kubatko.

    The posteriors are exact. `sp.get.mutation_order`, `sp.get.credible_sets` and `sp.get.top_orders` read
    the order of mutations from them. An option that the chosen model does not use gets a warning.

    Parameters
    ----------
    snvs
        Cells by variants, with calls. Without any, or with hardly any, read counts are weighed entry by entry.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree. By default the
        only stored tree; if there is none, one is built from the genotypes.
    preset
        `"paper"` is `average="plain"` with `missing="prune"`; another value of either beside it is an error. Without
        priors, the default already is the published model, and the preset changes nothing. Read counts and trees
        of clones, which the paper does not cover, are treated as usual.
    fp
        The false-positive rate: a number; one per site, per cell or for both; or a column of `var` or `obs`.
    fn
        The false-negative rate, likewise.
    model
        `"binary"` takes a call of 2 for 1. `"ternary"` lets a site mutate a second time.
    rates
        Mutations per unit of length: by default 1e-7, or the pair (1e-7, 0.01) for the ternary model.
    missing
        `"prune"` closes the branches with no call below them, as in the paper; `"keep"` leaves them open.
    lengths
        Weigh branches by their lengths. If False, or if the tree has none, all weigh the same.
    min_length
        Raise shorter branches to this length.
    stem
        Add a branch above the root, for the mutations that all cells carry.
    fp_prior
        Integrate the false-positive rate over a Beta prior with these two parameters.
    fn_prior
        The same for the false-negative rate.
    rate_shape
        Integrate the rates over Gamma priors of this shape, whose means are `rates`.
    n_draws
        Draws from the priors. Each mutation has parameters of its own.
    average
        The default, `"bayes"`, weighs draws by their evidence. `"plain"` does not, as in the paper.
    layer
        The layer with the calls.
    rng
        Seed or Generator for the draws.
    n_jobs
        Threads; all cores by default.
    executor
        An Executor or a Dask client, to run the blocks of mutations instead of threads.

    Returns
    -------
    `None`, or the copy if `copy=True`. Writes:

    `.uns[key_added]`, `.obs[key_added + "_node"]`
        The tree that the posteriors refer to, with each mutation as an event on its best branch.
    `.varm[key_added + "_posterior"]`
        Mutations by nodes; NaN for a mutation that fits no branch.
    `.var[key_added + "_branch"]`, `"_probability"`, `"_log_evidence"`, `"_effective_draws"`
        The best branch, or -1, and its posterior; the probability of the calls; and how many draws count.
    `.var[key_added + "_partial"]`
        On a tree with clones: the probability that only part of the cells under that branch are mutated.
    `.layers[key_added + "_genotypes"]`
        Whether each cell is under each mutation's best branch, or in that part.

    Examples
    --------
    >>> snvs = sp.sim.mutations(10, fp=0.001, fn=0.001)
    >>> sp.tl.mo(snvs, tree="truth", fp=0.001, fn=0.001)
    >>> snvs.var["mo_branch"].equals(snvs.var["truth_branch"])
    True
    """
    from scphylo_mo import inputs, trees
    from scphylo_mo.fit import as_result, place_all
    from scphylo_mo.parts import crowded_nodes
    from scphylo_mo.posterior import Placer

    check_choice("model", model, ("binary", "ternary"))
    check_choice("missing", missing, ("prune", "keep"))
    is_weighted = _choose_average(preset, average, missing) == "bayes"
    check_between("min_length", min_length, 0, np.inf)
    check_count("n_draws", n_draws)
    is_ternary = model == "ternary"

    fp_rates = inputs.error_rates(snvs, "fp", fp)
    fn_rates = inputs.error_rates(snvs, "fn", fn)
    has_own_fp = bool((fp_rates != _DEFAULT_FP).any())
    has_own_fn = bool((fn_rates != _DEFAULT_FN).any())
    priors = inputs.Priors(fp_prior, fn_prior, rate_shape)
    # Reads bring their own error rates, so they stand in for calls only if the user said nothing of errors.
    describes_errors = is_ternary or has_own_fp or has_own_fn or priors.has_errors
    calls = usable_calls(snvs, layer, takes_reads=not describes_errors)
    if calls is None:
        calls, fp_rates = inputs.reads_as_calls(snvs)
        fn_rates = fp_rates
    if is_ternary and (fp_rates * (1 + fn_rates / 2) > 1).any():
        raise InputError("In the ternary model, fp (1 + fn / 2) must be at most 1. Lower `fp`.")
    draws = inputs.parameter_draws(inputs.mutation_rates(model, rates), priors, n_draws, generator(rng))

    is_built = tree is None and not stored_keys(snvs, having="tree")
    given_tree = trees.tree_from_calls(calls, snvs.obs_names) if is_built else resolve_tree(snvs, tree)
    full_tree, prior_lengths = trees.with_all_branches(given_tree, lengths=lengths, min_length=min_length, stem=stem)

    if not priors.has_any and n_draws != _DEFAULT_DRAWS:
        _warn_of_unused("n_draws", _WITHOUT_PRIORS)
    if not priors.has_any and average == "plain":
        _warn_of_unused("average", _WITHOUT_PRIORS)
    # Mutations of part of a clone are weighed at the fixed rates even beside a prior.
    has_clones = len(crowded_nodes(full_tree)) > 0
    if has_own_fp and fp_prior is not None and not has_clones:
        _warn_of_unused("fp", "beside `fp_prior`")
    if has_own_fn and fn_prior is not None and not has_clones:
        _warn_of_unused("fn", "beside `fn_prior`")
    if full_tree.lengths is None and 0 < min_length <= 1:
        _warn_of_unused("min_length", "without lengths, as every branch then counts as 1")

    observations = inputs.Observations(
        calls=calls,
        is_ambiguous=inputs.find_ambiguous(snvs),
        fp=fp_rates,
        fn=fn_rates,
        rows=snvs.obs_names.get_indexer(full_tree.cells),
        keeps_missing=missing == "keep",
    )
    placer = Placer.of(full_tree, prior_lengths, draws, is_ternary=is_ternary, is_weighted=is_weighted)
    fit = place_all(full_tree, observations, placer, n_jobs, executor)
    notes = {
        "tree": "neighbour joining on the genotypes" if is_built else "given",
        "prior": "uniform" if full_tree.lengths is None else "lengths",
    }
    return as_result(snvs, full_tree, observations.rows, fit, notes)


def _choose_average(preset: str | None, average: str | None, missing: str) -> str:
    """How draws are averaged. A preset must agree with the options that it fixes."""
    if average is not None:
        check_choice("average", average, ("bayes", "plain"))
    if preset is None:
        return average or "bayes"

    check_choice("preset", preset, ("paper",))
    if average == "bayes":
        raise InputError("`preset='paper'` takes the plain mean over draws, not `average='bayes'`. Drop one of them.")
    if missing == "keep":
        raise InputError("`preset='paper'` prunes the branches without calls, not `missing='keep'`. Drop one of them.")
    return "plain"


def _warn_of_unused(name: str, reason: str) -> None:
    warn(f"`{name}` has no effect {reason}. Drop it.")
