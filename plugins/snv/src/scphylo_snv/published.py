"""Placing one SNV after another on a fixed tree (the sitka paper's sections 9.7 and 9.8).

In the paper, an SNV lies over any subset of the children and cells of one node, and all subsets are
equally likely. A node of k children then has 2^k ways, so a large polytomy outweighs thin reads. `prior="branches"`
gives each node one unit for its subsets together, one for its whole branch, and one to the SNV being in no cell.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.logspace import LOG2
from scphylo_snv.entries import MOST_COPIES, Reads

# How an SNV is placed: in no cell; on a node's branch; over part of a node's children and cells.
ABSENT = 0
BRANCH = 1
PART = 2


class Placements(NamedTuple):
    """SNVs by cells, the probability of being mutated; and each SNV's likeliest way, its node and its posterior."""

    mutated: Floats
    way: Ints
    node: Ints
    support: Floats


@dataclass(frozen=True)
class Placer:
    """A tree without empty branches, whose nodes are numbered in preorder, and the model's settings."""

    parent: Ints
    cell_nodes: Ints
    fp: float
    fn: float
    published_prior: bool

    def __call__(self, reads: Reads) -> Placements:
        """Place a block of SNVs."""
        n_snvs = len(reads.start) - 1
        way, node = np.empty((2, n_snvs), np.int32)
        placed = Placements(np.empty((n_snvs, len(self.cell_nodes))), way, node, np.empty(n_snvs))
        ratios = log_ratios(reads.alt, reads.total, reads.copies, self.fp, self.fn)
        _place(self.parent, self.cell_nodes, reads.start, reads.cell, ratios, self.published_prior, placed)
        return placed


@kernel
def log_ratios(alt: Ints, total: Ints, copies: Ints, fp: float, fn: float) -> Floats:
    """How much likelier reads are if the cell is mutated: on 1 to all of its copies or, with `fn`, on none."""
    ratios = np.empty(len(alt))
    known = np.full((MOST_COPIES + 1, 8, 8), np.nan)
    for i in range(len(alt)):
        n_copies = min(copies[i], MOST_COPIES)
        variant = alt[i]
        other = total[i] - alt[i]
        is_common = variant < 8 and other < 8
        if is_common and not np.isnan(known[n_copies, variant, other]):
            ratios[i] = known[n_copies, variant, other]
            continue
        unmutated = variant * np.log(fp) + other * np.log1p(-fp)
        ratio = np.log(fn)
        for mutated in range(1, n_copies + 1):
            share = mutated / n_copies if mutated < n_copies else 1 - fp
            fit = variant * np.log(share) + other * np.log1p(-share)
            ratio = np.logaddexp(ratio, np.log((1 - fn) / n_copies) + fit - unmutated)
        ratios[i] = ratio
        if is_common:
            known[n_copies, variant, other] = ratio
    return ratios


@kernel
def _place(
    parent: Ints, cell_nodes: Ints, start: Ints, cells: Ints, ratios: Floats, published_prior: bool, out: Placements
) -> None:
    n_nodes = len(parent)
    degree = np.zeros(n_nodes)
    for node in range(1, n_nodes):
        degree[parent[node]] += 1
    for node in cell_nodes:
        degree[node] += 1
    below = np.empty(n_nodes)
    parts = np.empty(n_nodes)
    takes = np.empty(n_nodes)
    whole = np.empty(n_nodes)
    carried = np.empty(n_nodes)
    exact = np.empty(n_nodes)
    for snv in range(len(start) - 1):
        # `parts` sums log((1 + e^S) / 2) over the children, so those without reads add nothing.
        for node in range(n_nodes):
            below[node] = parts[node] = 0.0
        for i in range(start[snv], start[snv + 1]):
            below[cell_nodes[cells[i]]] += ratios[i]
            parts[cell_nodes[cells[i]]] += np.logaddexp(0.0, ratios[i]) - LOG2
        for node in range(n_nodes - 1, 0, -1):
            takes[node] = 0.5
            if below[node] != 0:
                either = np.logaddexp(0.0, below[node])
                takes[node] = np.exp(below[node] - either)
                below[parent[node]] += below[node]
                parts[parent[node]] += either - LOG2

        # Each way's log weight; `exact` is that of one given subset of a node's children, less its likelihood.
        top = -np.inf if published_prior else 0.0
        for node in range(n_nodes):
            exact[node] = 0.0 if published_prior else -degree[node] * LOG2
            parts[node] += degree[node] * LOG2 + exact[node]
            whole[node] = -np.inf if published_prior else below[node]
            top = max(top, parts[node], whole[node])
        absent = total = 0.0 if published_prior else np.exp(-top)
        for node in range(n_nodes):
            parts[node] = np.exp(parts[node] - top)
            whole[node] = np.exp(whole[node] - top)
            total += parts[node] + whole[node]

        for node in range(n_nodes):
            carried[node] = whole[node] / total
            if node:
                carried[node] += carried[parent[node]] + takes[node] * parts[parent[node]] / total
        mutated = out.mutated[snv]
        for cell in range(len(cell_nodes)):
            mutated[cell] = min(1.0, carried[cell_nodes[cell]] + 0.5 * parts[cell_nodes[cell]] / total)
        for i in range(start[snv], start[snv + 1]):
            node = cell_nodes[cells[i]]
            mutated[cells[i]] = min(1.0, carried[node] + parts[node] / total / (1 + np.exp(-ratios[i])))

        # Subsets of none, of all, or of one child are no new branch, so their mass goes to what they equal.
        for node in range(n_nodes - 1, -1, -1):
            none = np.exp(exact[node] - top)
            every = np.exp(exact[node] + below[node] - top)
            absent = absent + none
            whole[node] = whole[node] + every
            parts[node] = parts[node] - none - every
            if node and degree[parent[node]] > 1:
                alone = np.exp(exact[parent[node]] + below[node] - top)
                whole[node] = whole[node] + alone
                parts[parent[node]] = parts[parent[node]] - alone
            elif node:
                whole[parent[node]] = whole[parent[node]] + whole[node]
                whole[node] = 0.0
        out.way[snv] = ABSENT
        out.node[snv] = -1
        best = absent
        for node in range(n_nodes):
            if max(whole[node], parts[node]) > best:
                best = max(whole[node], parts[node])
                out.way[snv] = BRANCH if whole[node] >= parts[node] else PART
                out.node[snv] = node
        out.support[snv] = min(1.0, best / total)
