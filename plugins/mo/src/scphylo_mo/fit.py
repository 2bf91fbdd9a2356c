"""Calls and a tree in, a Result out."""

from typing import NamedTuple

import numpy as np
from anndata import AnnData

from scphylo.plugin import ExecutorLike, Result, Tree, variant_events, warn
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import examples
from scphylo_core.runtime.parallel import blocks, stream_tasks
from scphylo_mo.inputs import Observations
from scphylo_mo.parts import crowded_nodes, with_parts
from scphylo_mo.posterior import Placer

# The mutations, times the nodes and the draws, that one task places.
_ENTRIES_PER_TASK = 500_000


class Fit(NamedTuple):
    """The placements of all mutations.

    Attributes
    ----------
    posterior
        Mutations by nodes; NaN for a mutation that fits no branch.
    scores
        Columns for `var`.
    genotypes
        Mutations by the tree's cells, if the tree has clones. Otherwise they follow from the best branches.
    """

    posterior: Floats
    scores: dict[str, Floats]
    genotypes: Ints | None


def place_all(
    tree: Tree, observations: Observations, placer: Placer, n_jobs: int | None, executor: ExecutorLike | None
) -> Fit:
    """Place every mutation, a block at a time."""
    n_mutations = observations.calls.shape[1]
    parts = blocks(n_mutations, tree.n_nodes * len(placer.draws), _ENTRIES_PER_TASK)
    posterior = np.empty((n_mutations, tree.n_nodes))
    log_evidence = np.empty(n_mutations)
    effective_draws = np.empty(n_mutations)
    for part, placed in stream_tasks(placer, observations.block, parts, "mo", n_jobs=n_jobs, executor=executor):
        posterior[part] = placed.branches
        log_evidence[part] = placed.log_evidence
        effective_draws[part] = placed.effective_draws

    is_missing = observations.calls[observations.rows] < 0
    if observations.is_ambiguous is not None:
        # An ambiguous call is each of the possible ones with equal weight.
        n_ambiguous = (observations.is_ambiguous[observations.rows] & is_missing).sum(axis=0)
        n_possible_calls = 3 if placer.is_ternary else 2
        log_evidence -= n_ambiguous * np.log(n_possible_calls)
    # With no call at all, the posterior would be the prior, and its best branch an invention.
    posterior[is_missing.all(axis=0)] = np.nan
    scores: dict[str, Floats] = {"log_evidence": log_evidence, "effective_draws": effective_draws}
    if not len(crowded_nodes(tree)):
        return Fit(posterior, scores, genotypes=None)

    p_partial = np.empty(n_mutations)
    genotypes = np.empty((n_mutations, tree.n_cells), np.int8)
    for part in parts:
        amended = with_parts(tree, placer.lengths, observations.block(part), posterior[part])
        posterior[part] = amended.posterior
        p_partial[part] = amended.p_partial
        genotypes[part] = amended.genotypes
    return Fit(posterior, scores | {"partial": p_partial}, genotypes)


def as_result(snvs: AnnData, tree: Tree, rows: Ints, fit: Fit, notes: dict[str, str]) -> Result:
    """What `sp.tl.mo` stores. `rows` are those of the tree's cells in `snvs`."""
    # A mutation that fits no branch has NaN at every node.
    is_placed = ~np.isnan(fit.posterior[:, tree.root])
    if not is_placed.all():
        warn(
            f"{(~is_placed).sum()} mutations are left off the tree, as their calls are all missing or fit no branch: "
            f"{examples(snvs.var_names[~is_placed])}."
        )
    branch = np.where(is_placed, fit.posterior.argmax(axis=1), -1)
    probability = fit.posterior[np.arange(len(branch)), branch]

    genotypes = np.full(snvs.shape, -1, np.int8)
    if fit.genotypes is None:
        genotypes[np.ix_(rows, is_placed)] = tree.is_under(tree.cell_nodes[:, None], branch[is_placed])
    else:
        genotypes[np.ix_(rows, is_placed)] = fit.genotypes[is_placed].T
    events = variant_events(snvs, branch, probability)
    return Result(
        tree=tree.replace(events=events[is_placed]),
        var={"branch": branch, "probability": probability} | fit.scores,
        varm={"posterior": fit.posterior},
        layers={"genotypes": genotypes},
        uns=notes,
    )
