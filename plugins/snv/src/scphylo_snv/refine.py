"""Letting the SNVs reshape the tree, and place the cells that it lacks."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, gammaln, logit, logsumexp

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.parallel import blocks, interruptible
from scphylo_core.tree.reshape import keep_nodes
from scphylo_snv.entries import HALF, N_WHOLE, Coded, Counts
from scphylo_snv.model import Block, Placer

# In log units: what a new clade must gain beyond the choice of its members, and what it takes to overrule a clade
# of the copy numbers.
_NEW_CLADE = 5.0
_OVERRULING = 15.0
# The entries of the matrix of cells by SNVs that is searched, and the SNVs from which each search starts.
_ENTRIES = 4_000_000
_SEEDS = 5


@dataclass(frozen=True)
class Evidence:
    """What the SNVs that several cells show say of a tree.

    Attributes
    ----------
    cells, nodes
        Cells, or nodes, by multiplicities by SNVs: the summed log ratio of being mutated.
    total
        Each SNV's log evidence on the tree as it is.
    priors
        Nodes by multiplicities.
    n_others
        The SNVs that were left out, which a new clade would only make less likely.
    """

    cells: Floats
    nodes: Floats
    total: Floats
    priors: Floats
    n_others: float


def gather(tree: Tree, counts: Counts, losses: Ints, placer: Placer) -> Evidence:
    """From an even sample, if the SNVs are too many."""
    shared = np.flatnonzero(np.diff(counts.alt[counts.rows].indptr) > 1)
    some = shared[:: 1 + len(shared) * tree.n_cells // _ENTRIES]
    block = Block(reads := counts.reads(some), losses[counts.column[some]])
    coded = Coded.of(reads)
    cells = np.zeros((tree.n_cells, N_WHOLE, len(some)), np.float32)
    ratios = coded.log_ratios(placer.errors, placer.lacking)[0][:, :N_WHOLE]
    cells[reads.cell, :, np.repeat(np.arange(len(some)), np.diff(reads.start))] = ratios[coded.codes]
    running = np.concatenate([np.zeros_like(cells[:1]), np.cumsum(cells[tree.cell_order], axis=0)])
    nodes = running[tree.spans[:, 1]] - running[tree.spans[:, 0]]
    total = interruptible(placer.place, block, coded)[0].log_evidence
    n_others = (len(counts.column) - len(shared)) * len(some) / max(len(shared), 1)
    return Evidence(cells, nodes, total, np.exp(placer.priors.placed[:, :N_WHOLE]), n_others)


def reshaped(tree: Tree, seen: Evidence) -> Tree | None:
    """The tree with the new clades that the SNVs pay for; None if there is none.

    A new clade joins some of a node's children and cells, or some of those and of its parent's, in its place.
    New clades have the length 0, and go again if they stop paying.
    """
    if (is_idle := _idle_clades(tree, seen)).any():
        return keep_nodes(tree, tree.preorder[~is_idle[tree.preorder]])
    found = []
    for node in range(tree.n_nodes if len(seen.total) else 0):
        for group in ([node], [node, int(tree.parent[node])])[: 1 + (node > 0)]:
            nodes = np.flatnonzero(np.isin(tree.parent, group) & (np.arange(tree.n_nodes) != node))
            cells = np.flatnonzero(np.isin(tree.cell_nodes, group))
            is_inner = np.append(tree.parent[nodes], tree.cell_nodes[cells]) == node
            if len(is_inner) > 2:
                gain, members = _best_clade(
                    seen, np.concatenate([seen.nodes[nodes], seen.cells[cells]]), node, is_inner
                )
                if gain > 0:
                    found.append((gain, group, nodes[members[: len(nodes)]], cells[members[len(nodes) :]]))
    if not found:
        return None
    parent = np.array(tree.parent)
    cell_nodes = np.array(tree.cell_nodes)
    is_used = set[int]()
    overruled = []
    for _, group, nodes, cells in sorted(found, key=lambda change: -change[0]):
        if is_used.isdisjoint(group):
            is_used.update(group)
            if len(group) > 1:
                overruled.append(group[0])
                parent[parent == group[0]] = group[1]
                cell_nodes[cell_nodes == group[0]] = group[1]
            parent[nodes], cell_nodes[cells] = len(parent), len(parent)
            parent = np.append(parent, group[-1])
    n_new = len(parent) - tree.n_nodes
    events = tree.events
    return Tree(
        parent,
        tree.cells,
        cell_nodes,
        lengths=np.append(np.asarray(tree.lengths), np.zeros(n_new)),
        supports=None if tree.supports is None else np.append(tree.supports, np.full(n_new, np.nan)),
        names=None if tree.names is None else [*tree.names, *[""] * n_new],
        events=events[~events["node"].isin(overruled)],
    ).simplify()


def _idle_clades(tree: Tree, seen: Evidence) -> Bools:
    """The new clades whose SNVs fit the clade above them about as well; of a nested pair, only the upper."""
    is_idle = np.zeros(tree.n_nodes, bool)
    for node in np.flatnonzero((np.asarray(tree.lengths) == 0) & (tree.parent >= 0)):
        here, above = (
            np.exp(np.minimum(logsumexp(seen.nodes[one] + np.log(seen.priors[node])[:, None], axis=0) - seen.total, 60))
            for one in (node, tree.parent[node])
        )
        loss = -np.log(np.maximum(1 - here, 1e-6) + above).sum()
        is_idle[node] = loss < _NEW_CLADE and not is_idle[tree.parent[node]]
    return is_idle


def _best_clade(seen: Evidence, parts: Floats, node: int, is_inner: Bools) -> tuple[float, Bools]:
    """The gain of the best union of `parts`, and its members. If some are not inner, it replaces `node`."""
    replaces = not is_inner.all()
    kinds = np.log(seen.priors[node] / seen.priors[node].sum() + 0.05)[:, None]
    kinds -= logsumexp(kinds)
    rest = np.ones(len(seen.total))
    weight = seen.priors[node].sum()
    if replaces:
        own = np.exp(logsumexp(seen.nodes[node] + np.log(seen.priors[node])[:, None], axis=0) - seen.total)
        rest = np.maximum(1 - own, 1e-6) / (1 - weight)
    # Only an SNV that some union fits better than all its present places can speak for one.
    ceiling = np.maximum(parts, 0).sum(axis=0).max(axis=0) - seen.total
    keen = np.flatnonzero((ceiling > 0) & ((parts[:, HALF] > 1).sum(axis=0) > 1))
    best = (0.0, is_inner)
    some = parts[:, :, keen]
    tried = set()
    for seed in np.argsort(-ceiling[keen])[:_SEEDS]:
        members = some[:, HALF, seed] > 0
        share = 0.01
        for _ in range(6):
            if members.tobytes() in tried or not 1 < members.sum() < len(members):
                break
            tried.add(members.tobytes())
            joint = some[members].sum(axis=0) + kinds
            fit = np.logaddexp.reduce(joint, axis=0)
            belongs = expit(logit(share) + fit - seen.total[keen])
            share = max(belongs.sum(), 0.1) / (len(rest) + seen.n_others + 1)
            if not replaces or (members[is_inner].any() and members[~is_inner].any() and not members[is_inner].all()):
                gain = _gain(seen, np.logaddexp.reduce(parts[members].sum(axis=0) + kinds, axis=0), rest, share)
                choice = gammaln(len(members) + 2) - gammaln(members.sum() + 1) - gammaln((~members).sum() + 1)
                best = max(
                    best, (gain - choice - _NEW_CLADE - _OVERRULING * replaces, members), key=lambda pair: pair[0]
                )
            members = np.tensordot(some, (belongs * np.exp(joint - fit)).astype(np.float32), 2) > 0
    return best


def _gain(seen: Evidence, fit: Floats, rest: Floats, share: float) -> float:
    """Of a branch with this log `fit` to each SNV, when it gets its best share of the prior."""
    ratio = np.exp(np.minimum(fit - seen.total, 60))
    for _ in range(8):
        share = min((share * ratio / (share * ratio + (1 - share) * rest)).sum() / (len(rest) + seen.n_others), 0.99)
    return float(np.log(share * ratio + (1 - share) * rest).sum() + seen.n_others * np.log1p(-share))


def node_fits(tree: Tree, counts: Counts, losses: Ints, placer: Placer, new: Counts) -> Floats:
    """The cells of `new` by nodes: the log-likelihood of their reads, if they were there."""
    # A cell without reads at each node reads off what the others say of that node.
    probes = replace(placer, cell_nodes=np.append(placer.cell_nodes, np.arange(tree.n_nodes, dtype=np.int32)))
    fits = np.zeros((len(new.rows), tree.n_nodes))
    for part in blocks(len(counts.column), tree.n_cells + tree.n_nodes, 1_000_000):
        block = Block(counts.reads(part), losses[counts.column[part]])
        reads = new.reads(part)
        chances = interruptible(probes, block).mutated[:, tree.n_cells :].clip(1e-3, 1 - 1e-3)
        coded = Coded.of(reads)
        site = np.repeat(np.arange(len(chances)), np.diff(reads.start))
        ratios = np.exp(np.minimum(coded.log_ratios(placer.errors, placer.lacking)[0][:, :N_WHOLE], 30)).mean(axis=1)
        for some in blocks(len(site), tree.n_nodes):
            np.add.at(fits, reads.cell[some], np.log1p(chances[site[some]] * (ratios[coded.codes[some], None] - 1)))
    return fits
