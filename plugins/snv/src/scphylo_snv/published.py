"""Placing one SNV after another on a fixed tree (the sitka paper's sections 9.7 and 9.8).

A node's members are its children and its own cells. In the paper, an SNV lies over any subset of the members of one
node, and all subsets are equally likely. A node of k members then has 2^k of them, so a large polytomy outweighs thin
reads. `prior="branches"` gives each node one unit for its subsets together, one for its whole branch, and one to the
SNV being in no cell.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import inlined
from scphylo_core.numerics.logspace import LOG2
from scphylo_snv.entries import MOST_COPIES, Reads
from scphylo_snv.placements import BRANCH, PART, Backbone, Placements

# Entries with fewer reads than this on each allele recur often, so their likelihoods are remembered.
_FEW_READS = 8


class _Entries(NamedTuple):
    """The `start` and `cell` of some `Reads`, and each entry's log-likelihood ratio of being mutated."""

    start: Ints
    cell: Ints
    log_ratio: Floats


class _Nodes(NamedTuple):
    """One value for each node. The first two hold for all SNVs, and the others for the SNV at hand.

    Attributes
    ----------
    n_members, subset_prior
        The number of the node's members, and the log prior of one subset of them.
    clade_fit
        The log-likelihood ratio of all cells under the node being mutated.
    p_included
        The probability that the node is in the subset, if the SNV lies over a subset of its parent's members.
    on_branch, on_subsets
        The weight of the SNV lying on the node's branch, and the summed weight of all subsets of its members.
    p_carried
        The probability that all cells under the node are mutated by an SNV on its branch or above.
    """

    n_members: Floats
    subset_prior: Floats
    clade_fit: Floats
    p_included: Floats
    on_branch: Floats
    on_subsets: Floats
    p_carried: Floats


@dataclass(frozen=True)
class FixedPlacer:
    """A tree and fixed error rates. The prior is the paper's if `is_paper`, and else that of `prior="branches"`."""

    tree: Backbone
    fp: float
    fn: float
    is_paper: bool

    def __call__(self, reads: Reads) -> Placements:
        """The placements of a block of SNVs."""
        n_snvs = len(reads.start) - 1
        placements = Placements.blank(np.empty((n_snvs, len(self.tree.cell_nodes))), n_snvs)
        ratios = log_ratios(reads.alt, reads.total, reads.copies, self.fp, self.fn)
        entries = _Entries(reads.start, reads.cell, ratios)
        _place_snvs(self.tree, entries, self._blank_nodes(), self.is_paper, placements)
        return placements

    def _blank_nodes(self) -> _Nodes:
        """The nodes' priors, with room for the values of one SNV."""
        parent, cell_nodes = self.tree
        n_nodes = len(parent)
        n_members = np.bincount(np.append(parent[1:], cell_nodes), minlength=n_nodes).astype(float)
        return _Nodes(
            n_members=n_members,
            subset_prior=np.zeros(n_nodes) if self.is_paper else -n_members * LOG2,
            clade_fit=np.empty(n_nodes),
            p_included=np.empty(n_nodes),
            on_branch=np.empty(n_nodes),
            on_subsets=np.empty(n_nodes),
            p_carried=np.empty(n_nodes),
        )


@kernel
def log_ratios(alt: Ints, total: Ints, copies: Ints, fp: float, fn: float) -> Floats:
    """For each entry, the log-likelihood ratio of being mutated: on 1 to all of its copies or, with `fn`, on none."""
    ratios = np.empty(len(alt))
    remembered = np.full((MOST_COPIES + 1, _FEW_READS, _FEW_READS), np.nan)
    for i in range(len(alt)):
        n_copies = min(copies[i], MOST_COPIES)
        n_alt = alt[i]
        n_ref = total[i] - alt[i]
        is_common = n_alt < _FEW_READS and n_ref < _FEW_READS
        if is_common and not np.isnan(remembered[n_copies, n_alt, n_ref]):
            ratios[i] = remembered[n_copies, n_alt, n_ref]
            continue

        unmutated_fit = n_alt * np.log(fp) + n_ref * np.log1p(-fp)
        ratio = np.log(fn)
        for n_mutated in range(1, n_copies + 1):
            share = n_mutated / n_copies if n_mutated < n_copies else 1 - fp
            fit = n_alt * np.log(share) + n_ref * np.log1p(-share)
            ratio = np.logaddexp(ratio, np.log((1 - fn) / n_copies) + fit - unmutated_fit)
        ratios[i] = ratio
        if is_common:
            remembered[n_copies, n_alt, n_ref] = ratio
    return ratios


@kernel
def _place_snvs(tree: Backbone, entries: _Entries, nodes: _Nodes, is_paper: bool, out: Placements) -> None:
    """Fill the blank `out` with the placement of each SNV."""
    start = entries.start
    for snv in range(len(start) - 1):
        cells = entries.cell[start[snv] : start[snv + 1]]
        ratios = entries.log_ratio[start[snv] : start[snv + 1]]
        _sum_up(tree, cells, ratios, nodes)
        log_scale, absent, total = _weigh(nodes, is_paper)
        _call_cells(tree, cells, ratios, nodes, total, out.mutated[snv])

        best = _merge_equal_places(tree.parent, nodes, log_scale, absent)
        for node in range(len(tree.parent)):
            on_branch = nodes.on_branch[node]
            on_subsets = nodes.on_subsets[node]
            if max(on_branch, on_subsets) > best:
                best = max(on_branch, on_subsets)
                out.extent[snv] = BRANCH if on_branch >= on_subsets else PART
                out.node[snv] = node
        out.support[snv] = min(1.0, best / total)


@inlined
def _sum_up(tree: Backbone, cells: Ints, ratios: Floats, nodes: _Nodes) -> None:
    """Set `clade_fit` and `p_included`, and set `on_subsets` to the log of the mean likelihood ratio of the subsets.

    That mean is the product of (1 + the member's ratio) / 2 over the members, so those without reads add nothing.
    """
    parent, cell_nodes = tree
    clade_fit = nodes.clade_fit
    on_subsets = nodes.on_subsets
    for node in range(len(parent)):
        clade_fit[node] = 0.0
        on_subsets[node] = 0.0
    for i in range(len(cells)):
        node = cell_nodes[cells[i]]
        clade_fit[node] += ratios[i]
        on_subsets[node] += np.logaddexp(0.0, ratios[i]) - LOG2
    for node in range(len(parent) - 1, 0, -1):
        nodes.p_included[node] = 0.5
        if clade_fit[node] != 0:
            in_or_out = np.logaddexp(0.0, clade_fit[node])
            nodes.p_included[node] = np.exp(clade_fit[node] - in_or_out)
            clade_fit[parent[node]] += clade_fit[node]
            on_subsets[parent[node]] += in_or_out - LOG2


@inlined
def _weigh(nodes: _Nodes, is_paper: bool) -> tuple[float, float, float]:
    """Set `on_branch` and `on_subsets` to their weights with the priors, relative to the highest.

    Returns the log of that highest weight, the relative weight of being in no cell, and the sum of all.
    """
    on_branch = nodes.on_branch
    on_subsets = nodes.on_subsets
    # In the paper, a whole branch and no cell at all are only subsets like any other.
    log_scale = -np.inf if is_paper else 0.0
    for node in range(len(on_branch)):
        on_subsets[node] += nodes.n_members[node] * LOG2 + nodes.subset_prior[node]
        on_branch[node] = -np.inf if is_paper else nodes.clade_fit[node]
        log_scale = max(log_scale, on_subsets[node], on_branch[node])

    absent = 0.0 if is_paper else np.exp(-log_scale)
    total = absent
    for node in range(len(on_branch)):
        on_subsets[node] = np.exp(on_subsets[node] - log_scale)
        on_branch[node] = np.exp(on_branch[node] - log_scale)
        total += on_subsets[node] + on_branch[node]
    return log_scale, absent, total


@inlined
def _call_cells(tree: Backbone, cells: Ints, ratios: Floats, nodes: _Nodes, total: float, mutated: Floats) -> None:
    """Fill `mutated` with each cell's probability, given the `total` weight. Only `cells` have reads."""
    parent, cell_nodes = tree
    p_carried = nodes.p_carried
    on_subsets = nodes.on_subsets
    p_carried[0] = nodes.on_branch[0] / total
    for node in range(1, len(parent)):
        from_above = p_carried[parent[node]] + nodes.p_included[node] * on_subsets[parent[node]] / total
        p_carried[node] = nodes.on_branch[node] / total + from_above

    # A cell without reads is in half of its node's subsets.
    for cell in range(len(cell_nodes)):
        node = cell_nodes[cell]
        mutated[cell] = min(1.0, p_carried[node] + 0.5 * on_subsets[node] / total)
    for i in range(len(cells)):
        node = cell_nodes[cells[i]]
        mutated[cells[i]] = min(1.0, p_carried[node] + on_subsets[node] / total / (1 + np.exp(-ratios[i])))


@inlined
def _merge_equal_places(parent: Ints, nodes: _Nodes, log_scale: float, absent: float) -> float:
    """Move the weight of each subset that is no new branch to the place that it equals. Returns that of no cell.

    Those subsets are the empty one, the full one, and each single child.
    """
    on_branch = nodes.on_branch
    on_subsets = nodes.on_subsets
    all_absent = absent
    for node in range(len(parent) - 1, -1, -1):
        empty = np.exp(nodes.subset_prior[node] - log_scale)
        full = np.exp(nodes.subset_prior[node] + nodes.clade_fit[node] - log_scale)
        all_absent += empty
        on_branch[node] = on_branch[node] + full
        on_subsets[node] = on_subsets[node] - empty - full

        above = parent[node]
        if above >= 0 and nodes.n_members[above] > 1:
            single = np.exp(nodes.subset_prior[above] + nodes.clade_fit[node] - log_scale)
            on_branch[node] = on_branch[node] + single
            on_subsets[above] = on_subsets[above] - single
        elif above >= 0:
            # An only child has the same cells as its parent.
            on_branch[above] = on_branch[above] + on_branch[node]
            on_branch[node] = 0.0
    return all_absent
