"""MO as users call it."""

from typing import Any, Literal

import numpy as np
from anndata import AnnData

from scphylo.plugin import (
    ExecutorLike,
    InputError,
    Result,
    Tree,
    TreeLike,
    generator,
    resolve_tree,
    stored_keys,
    usable_calls,
    variant_events,
    warn,
)
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import check_between, check_choice, check_count, examples
from scphylo_core.runtime.parallel import blocks, stream_tasks


def mo(
    snvs: AnnData,
    *,
    tree: TreeLike = None,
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
    average: Literal["bayes", "plain"] = "bayes",
    layer: str | None = None,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Result:
    """Find the branch on which each mutation arose, by the method of Gao, Gaither, Chifman and Kubatko.

    The posteriors are exact. `sp.get.mutation_order`, `sp.get.credible_sets` and `sp.get.top_orders` read
    the order of mutations from them.

    Parameters
    ----------
    snvs
        Cells by variants, with calls. Without any, or with hardly any, read counts are weighed entry by entry.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree. By default the
        only stored tree; if there is none, one is built from the genotypes.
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
        `"bayes"` weighs draws by their evidence. `"plain"` does not, as in the paper.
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
    from scphylo_mo import inputs
    from scphylo_mo.parts import crowded_nodes, with_parts
    from scphylo_mo.posterior import Block, Placer

    check_choice("model", model, ("binary", "ternary"))
    check_choice("missing", missing, ("prune", "keep"))
    check_choice("average", average, ("bayes", "plain"))
    check_between("min_length", min_length, 0, np.inf)
    check_count("n_draws", n_draws)
    alpha = inputs.error_rates(snvs, "fp", fp)
    beta = inputs.error_rates(snvs, "fn", fn)
    is_default = model == "binary" and not (fp_prior or fn_prior) and (alpha == 0.01).all() and (beta == 0.2).all()
    calls = usable_calls(snvs, layer, takes_reads=bool(is_default))
    ambiguous = inputs.find_ambiguous(snvs)
    if calls is None:
        calls, alpha, beta = inputs.reads_as_calls(snvs)
    if model == "ternary" and (alpha * (1 + beta / 2) > 1).any():
        raise InputError("In the ternary model, fp (1 + fn / 2) must be at most 1. Lower `fp`.")
    priors = {"fp": fp_prior, "fn": fn_prior}
    draws = inputs.parameter_draws(inputs.mutation_rates(model, rates), priors, rate_shape, n_draws, generator(rng))

    is_built = tree is None and not stored_keys(snvs, having="tree")
    given = inputs.tree_from_calls(calls, snvs.obs_names) if is_built else resolve_tree(snvs, tree)
    found, spans = inputs.with_all_branches(given, lengths=lengths, min_length=min_length, stem=stem)
    rows = snvs.obs_names.get_indexer(found.cells)
    parent, order, leaves = (np.array(ids) for ids in (found.parent, found.preorder, found.cell_nodes))
    placer = Placer(parent, order, leaves, spans, model == "ternary", draws, average == "bayes")

    def block(part: slice) -> Block:
        some = np.ascontiguousarray(calls[rows, part].T)
        counted = (some >= 0) | (missing == "keep") | (False if ambiguous is None else ambiguous[rows, part].T)
        errors = (
            rate[part if len(rate) > 1 else slice(None)][:, rows if rate.shape[1] > 1 else [0]]
            for rate in (alpha, beta)
        )
        return Block(some, np.ascontiguousarray(counted), *map(np.ascontiguousarray, errors))

    parts = blocks(snvs.n_vars, found.n_nodes * len(draws), 500_000)
    posterior = np.empty((snvs.n_vars, found.n_nodes))
    evidence, effective = np.empty((2, snvs.n_vars))
    for part, output in stream_tasks(placer, block, parts, "mo", n_jobs=n_jobs, executor=executor):
        posterior[part], evidence[part], effective[part] = output
    if ambiguous is not None:
        # An ambiguous call is each of the possible ones with equal weight.
        evidence -= (ambiguous & (calls < 0))[rows].sum(axis=0) * np.log(2 if model == "binary" else 3)
    # With no call at all, the posterior would be the prior, and its best branch an invention.
    posterior[(calls[rows] < 0).all(axis=0)] = np.nan
    scores = {"log_evidence": evidence, "effective_draws": effective}
    genotypes = None
    if len(crowded_nodes(found)):
        scores["partial"] = np.empty(snvs.n_vars)
        genotypes = np.empty((snvs.n_vars, found.n_cells), np.int8)
        for part in parts:
            ratios = inputs.log_ratios(block(part))
            posterior[part], scores["partial"][part], genotypes[part] = with_parts(
                found, spans, ratios, posterior[part]
            )
    notes = {
        "tree": "neighbour joining on the genotypes" if is_built else "given",
        "prior": "uniform" if found.lengths is None else "lengths",
    }
    return _result(snvs, found, rows, posterior, genotypes, scores, notes)


def _result(
    snvs: AnnData,
    tree: Tree,
    rows: Ints,
    posterior: Floats,
    carriers: Ints | None,
    scores: dict[str, Floats],
    notes: dict[str, str],
) -> Result:
    is_placed = ~np.isnan(posterior[:, 0])
    if not is_placed.all():
        warn(
            f"{(~is_placed).sum()} mutations are left off the tree, as their calls are all missing or fit no branch: "
            f"{examples(snvs.var_names[~is_placed])}."
        )
    branch = np.where(is_placed, posterior.argmax(axis=1), -1)
    probability = posterior[np.arange(len(branch)), branch]
    genotypes = np.full(snvs.shape, -1, np.int8)
    genotypes[np.ix_(rows, is_placed)] = (
        tree.is_under(tree.cell_nodes[:, None], branch[is_placed]) if carriers is None else carriers[is_placed].T
    )
    events = variant_events(snvs, branch, probability)
    return Result(
        tree=tree.replace(events=events[is_placed]),
        var={"branch": branch, "probability": probability} | scores,
        varm={"posterior": posterior},
        layers={"genotypes": genotypes},
        uns=notes,
    )
