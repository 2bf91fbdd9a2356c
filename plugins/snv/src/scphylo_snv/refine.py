"""Letting the SNVs reshape the tree.

A node's members are its children and its own cells. A new clade joins some members of one node, or some members of a
node and of its parent in that node's place. It is kept if it raises the evidence of the SNVs by more than it costs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, logit, logsumexp

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import interruptible
from scphylo_core.tree.reshape import keep_nodes
from scphylo_snv.entries import HALF, N_WHOLE, Block, Coded, Counts
from scphylo_snv.model import LearntPlacer

# In log units: what a new clade must gain beyond the choice of its members, and what it takes to overrule a clade
# of the copy numbers.
_NEW_CLADE = 5.0
_OVERRULING = 15.0
# The entries of the matrix of cells by SNVs that is searched.
_ENTRIES = 4_000_000
# The SNVs from which the search for one clade starts, and the most rounds from each.
_SEEDS = 5
_SEARCH_ROUNDS = 6
# A member clearly shows an SNV above this log-likelihood ratio.
_CLEAR_LOG_RATIO = 1
# A new branch's share of the prior: at the start, at most, and the steps of EM that fit it.
_START_SHARE = 0.01
_MOST_SHARE = 0.99
_SHARE_STEPS = 8
# The fewest SNVs that a new branch is expected to have, and the pseudo-share of each multiplicity on it.
_LEAST_SNVS = 0.1
_PSEUDO_SHARE = 0.05
# Bounds that keep ratios of likelihoods finite and positive.
_MOST_LOG_RATIO = 60
_LEAST_POSTERIOR = 1e-6


@dataclass(frozen=True)
class Evidence:
    """What the SNVs that several cells show say of a tree.

    Attributes
    ----------
    cell_fits, clade_fits
        Cells, or nodes, by multiplicities by SNVs: the summed log-likelihood ratio of being mutated.
    log_evidence
        Each SNV's log evidence on the tree as it is.
    priors
        Nodes by multiplicities: the prior probability of an SNV there.
    n_others
        The SNVs that were left out, which a new clade would only make less likely.
    """

    cell_fits: Floats
    clade_fits: Floats
    log_evidence: Floats
    priors: Floats
    n_others: float

    def log_share(self, clade: int, node: int) -> Floats:
        """For each SNV, the log of the share of its evidence that `clade` gives, with the prior of `node`."""
        log_priors = np.log(self.priors[node])[:, None]
        return logsumexp(self.clade_fits[clade] + log_priors, axis=0) - self.log_evidence


class _NewClade(NamedTuple):
    """A proposal that joins some `children` and `cells` under `parent`, in place of the node `replaced` if any."""

    gain: float
    parent: int
    replaced: int | None
    children: Ints
    cells: Ints


def gather_evidence(tree: Tree, counts: Counts, losses: Ints, placer: LearntPlacer) -> Evidence:
    """The evidence of the SNVs with variant reads in several cells; of an even sample, if they are too many."""
    n_cells_with_variant = np.diff(counts.alt[counts.rows].indptr)
    shared = np.flatnonzero(n_cells_with_variant > 1)
    sample = shared[:: 1 + len(shared) * tree.n_cells // _ENTRIES]
    block = Block.of(counts, losses, sample)
    coded = Coded.of(block.reads)

    log_ratios = coded.tables(placer.errors, placer.fn).log_ratios[:, :N_WHOLE]
    cell_fits = np.zeros((tree.n_cells, N_WHOLE, len(sample)), np.float32)
    cell_fits[block.reads.cell, :, block.reads.snv_of_entries()] = log_ratios[coded.codes]
    running = np.concatenate([np.zeros_like(cell_fits[:1]), np.cumsum(cell_fits[tree.cell_order], axis=0)])
    start, stop = tree.spans.T
    placements, _ = interruptible(placer.expect, block, coded)
    return Evidence(
        cell_fits=cell_fits,
        clade_fits=running[stop] - running[start],
        log_evidence=placements.log_evidence,
        priors=np.exp(placer.priors.placed[:, :N_WHOLE]),
        n_others=(counts.n_snvs - len(shared)) * len(sample) / max(len(shared), 1),
    )


def reshaped(tree: Tree, evidence: Evidence) -> Tree | None:
    """The tree after one round of changes; None if there is nothing to change.

    New clades have the length 0. If some of those no longer pay, the round only removes them.
    """
    is_unsupported = _unsupported_clades(tree, evidence)
    if is_unsupported.any():
        return keep_nodes(tree, tree.preorder[~is_unsupported[tree.preorder]])
    if not len(evidence.log_evidence):
        return None
    proposals = list(_propose_clades(tree, evidence))
    return _with_clades(tree, proposals) if proposals else None


def _unsupported_clades(tree: Tree, evidence: Evidence) -> Bools:
    """For each node, whether it is a new clade whose SNVs fit its parent about as well. Of two nested, the upper is."""
    is_unsupported = np.zeros(tree.n_nodes, bool)
    is_new = (np.asarray(tree.lengths) == 0) & (tree.parent >= 0)
    for node in np.flatnonzero(is_new).tolist():
        parent = tree.parent[node]
        here = np.exp(np.minimum(evidence.log_share(node, node), _MOST_LOG_RATIO))
        moved_up = np.exp(np.minimum(evidence.log_share(parent, node), _MOST_LOG_RATIO))
        lost_evidence = -np.log(np.maximum(1 - here, _LEAST_POSTERIOR) + moved_up).sum()
        is_unsupported[node] = lost_evidence < _NEW_CLADE and not is_unsupported[parent]
    return is_unsupported


def _propose_clades(tree: Tree, evidence: Evidence) -> Iterator[_NewClade]:
    """The best new clade within each node, and the best in its place, if they gain anything."""
    for node in range(tree.n_nodes):
        parents = [node] if node == tree.root else [node, int(tree.parent[node])]
        for parent in parents:
            children = np.flatnonzero(np.isin(tree.parent, [node, parent]) & (np.arange(tree.n_nodes) != node))
            cells = np.flatnonzero(np.isin(tree.cell_nodes, [node, parent]))
            is_inner = np.append(tree.parent[children], tree.cell_nodes[cells]) == node
            if len(is_inner) <= 2:
                continue
            member_fits = np.concatenate([evidence.clade_fits[children], evidence.cell_fits[cells]])
            gain, is_joined = _best_clade(evidence, member_fits, node, is_inner)
            if gain > 0:
                replaced = None if parent == node else node
                is_child_joined, is_cell_joined = np.split(is_joined, [len(children)])
                yield _NewClade(gain, parent, replaced, children[is_child_joined], cells[is_cell_joined])


def _with_clades(tree: Tree, proposals: list[_NewClade]) -> Tree:
    """The tree with the proposed clades, from the best down, but for those at a node that another has changed."""
    parent = np.array(tree.parent)
    cell_nodes = np.array(tree.cell_nodes)
    changed: set[int] = set()
    overruled = []
    for clade in sorted(proposals, key=lambda clade: -clade.gain):
        if clade.parent in changed or clade.replaced in changed:
            continue
        changed.add(clade.parent)
        if clade.replaced is not None:
            changed.add(clade.replaced)
            overruled.append(clade.replaced)
            parent[parent == clade.replaced] = clade.parent
            cell_nodes[cell_nodes == clade.replaced] = clade.parent
        new_node = len(parent)
        parent[clade.children] = new_node
        cell_nodes[clade.cells] = new_node
        parent = np.append(parent, clade.parent)

    n_new = len(parent) - tree.n_nodes
    events = tree.events
    return Tree(
        parent,
        tree.cells,
        cell_nodes,
        lengths=np.append(np.asarray(tree.lengths), np.zeros(n_new)),
        supports=None if tree.supports is None else np.append(tree.supports, np.full(n_new, np.nan)),
        names=None if tree.names is None else list(tree.names) + [""] * n_new,
        events=events[~events["node"].isin(overruled)],
    ).simplify()


def _best_clade(evidence: Evidence, member_fits: Floats, node: int, is_inner: Bools) -> tuple[float, Bools]:
    """The net gain of the best union of members, or 0, and whether each member is in it.

    `member_fits` is members by multiplicities by SNVs. The inner members are those of `node`. If there are others,
    the union replaces that node.
    """
    replaces = not is_inner.all()
    node_prior = evidence.priors[node].sum()
    log_kinds = np.log(evidence.priors[node] / node_prior + _PSEUDO_SHARE)[:, None]
    log_kinds -= logsumexp(log_kinds)
    # Each SNV's evidence on the branches that stay, relative to that on the tree as it is.
    elsewhere = np.ones(len(evidence.log_evidence))
    if replaces:
        on_node = np.exp(evidence.log_share(node, node))
        elsewhere = np.maximum(1 - on_node, _LEAST_POSTERIOR) / (1 - node_prior)

    best_gain = 0.0
    best_members = is_inner
    for members, share in _candidate_unions(evidence, member_fits, log_kinds):
        if replaces and not _conflicts_with_node(members, is_inner):
            continue
        fit = np.logaddexp.reduce(member_fits[members].sum(axis=0) + log_kinds, axis=0)
        gain = _gain(evidence, fit, elsewhere, share) - _cost_of_choosing(members) - _NEW_CLADE
        if replaces:
            gain -= _OVERRULING
        if gain > best_gain:
            best_gain = gain
            best_members = members
    return best_gain, best_members


def _candidate_unions(evidence: Evidence, member_fits: Floats, log_kinds: Floats) -> Iterator[tuple[Bools, float]]:
    """Unions of members that some SNVs favour, each with a rough share of the prior for its branch.

    A search starts from the members that show one SNV. It then finds in turn the SNVs that belong to the union, and
    the members that show those. `log_kinds` is the log prior of each multiplicity, as a column.
    """
    # Only an SNV that some union fits better than all its present places can speak for one.
    highest_gain = np.maximum(member_fits, 0).sum(axis=0).max(axis=0) - evidence.log_evidence
    n_members_showing = (member_fits[:, HALF] > _CLEAR_LOG_RATIO).sum(axis=0)
    snvs = np.flatnonzero((highest_gain > 0) & (n_members_showing > 1))
    fits = member_fits[:, :, snvs]
    n_all_snvs = len(evidence.log_evidence) + evidence.n_others

    tried = set()
    for seed in np.argsort(-highest_gain[snvs])[:_SEEDS]:
        members = fits[:, HALF, seed] > 0
        share = _START_SHARE
        for _ in range(_SEARCH_ROUNDS):
            if members.tobytes() in tried or not 1 < members.sum() < len(members):
                break
            tried.add(members.tobytes())
            fit_by_kind = fits[members].sum(axis=0) + log_kinds
            fit = np.logaddexp.reduce(fit_by_kind, axis=0)
            p_belongs = expit(logit(share) + fit - evidence.log_evidence[snvs])
            share = max(p_belongs.sum(), _LEAST_SNVS) / (n_all_snvs + 1)
            yield members, share

            p_belongs_by_kind = (p_belongs * np.exp(fit_by_kind - fit)).astype(np.float32)
            members = np.tensordot(fits, p_belongs_by_kind, 2) > 0


def _conflicts_with_node(members: Bools, is_inner: Bools) -> bool:
    """Whether a union takes some but not all of a node's members and some beside it, so that both cannot be clades."""
    inner = members[is_inner]
    return bool(inner.any() and not inner.all() and members[~is_inner].any())


def _cost_of_choosing(members: Bools) -> float:
    """Minus the log prior of a subset, if every size is as likely, and so is every subset of one size."""
    return gammaln(len(members) + 2) - gammaln(members.sum() + 1) - gammaln((~members).sum() + 1)


def _gain(evidence: Evidence, fit: Floats, elsewhere: Floats, share: float) -> float:
    """The log evidence that a branch with this log `fit` to each SNV adds, at its best `share` of the prior."""
    on_branch = np.exp(np.minimum(fit - evidence.log_evidence, _MOST_LOG_RATIO))
    n_all_snvs = len(elsewhere) + evidence.n_others
    for _ in range(_SHARE_STEPS):
        p_on_branch = share * on_branch / (share * on_branch + (1 - share) * elsewhere)
        share = min(p_on_branch.sum() / n_all_snvs, _MOST_SHARE)
    gain_of_sample = np.log(share * on_branch + (1 - share) * elsewhere).sum()
    return float(gain_of_sample + evidence.n_others * np.log1p(-share))
