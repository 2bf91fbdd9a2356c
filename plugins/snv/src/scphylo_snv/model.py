"""The default model: each SNV has a branch, a kind and perhaps a loss, whose priors are learnt from all SNVs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import summing
from scphylo_core.numerics.logspace import quick_exp
from scphylo_core.numerics.read_model import ReadModel
from scphylo_snv.entries import CARRIERS, N_KINDS, N_WHOLE, ONE, Coded, Reads
from scphylo_snv.published import ABSENT, BRANCH, PART


class Priors(NamedTuple):
    """The log prior of each node and kind, that of being in no cell, and the odds of a loss where one is possible."""

    placed: Floats
    absent: float
    loss_odds: float


class Block(NamedTuple):
    """Some SNVs, and for each (rows) the nodes on whose branches it may be lost, padded with -1."""

    reads: Reads
    losses: Ints


class Placements(NamedTuple):
    """For each SNV, what is likeliest; see `scphylo_snv.published.Placements`.

    Attributes
    ----------
    loss, loss_support
        The node of its likeliest loss, or -1, and the posterior of that.
    multiple
        The probability that it is on more than one copy.
    log_evidence
        The log of its likelihood over that of being in no cell.
    """

    mutated: Floats
    way: Ints
    node: Ints
    support: Floats
    loss: Ints
    loss_support: Floats
    multiple: Floats
    log_evidence: Floats


class Sums(NamedTuple):
    """What EM needs.

    Attributes
    ----------
    placed
        Each SNV's posterior (rows) by node and kind, and last that of being in no cell.
    entries, losses
        The expected entries by code and kind; the expected losses, and the chances of one.
    """

    placed: Floats
    entries: Floats
    losses: Floats


@dataclass(frozen=True)
class Placer:
    """A tree without empty branches, whose nodes are numbered in preorder, and the model's parameters."""

    parent: Ints
    cell_nodes: Ints
    priors: Priors
    errors: ReadModel
    lacking: float

    def __call__(self, block: Block) -> Placements:
        """Place a block of SNVs."""
        return self.place(block, Coded.of(block.reads), len(self.cell_nodes))[0]

    def place(self, block: Block, coded: Coded, n_cells: int = 0) -> tuple[Placements, Sums]:
        """With the probabilities of the first `n_cells` cells, or else with each SNV's whole posterior."""
        n_snvs = len(block.losses)
        way, node, loss = np.empty((3, n_snvs), np.int32)
        support, loss_support, multiple, evidence = np.empty((4, n_snvs))
        mutated = np.empty((n_snvs, n_cells), np.float32)
        placed = Placements(mutated, way, node, support, loss, loss_support, multiple, evidence)
        posteriors = np.empty((0 if n_cells else n_snvs, self.priors.placed.size + 1), np.float32)
        sums = Sums(posteriors, np.zeros((len(coded.alt), N_KINDS)), np.zeros(2))
        tables = coded.log_ratios(self.errors, self.lacking)
        carriers = (CARRIERS * (1 - self.lacking)).astype(np.float32)
        _place(self.parent, self.cell_nodes, block, coded.codes, *tables, carriers, self.priors, placed, sums)
        return placed, sums


@kernel
def clade_sums(parent: Ints, cell_nodes: Ints, cells: Ints, codes: Ints, ratios: Floats, below: Floats) -> None:
    """Nodes by kinds: the summed log ratios of one SNV's entries under each node."""
    below[:] = 0
    for i in range(len(cells)):
        node = cell_nodes[cells[i]]
        code = codes[i]
        for kind in range(N_KINDS):
            below[node, kind] += ratios[code, kind]
    for node in range(len(parent) - 1, 0, -1):
        above = parent[node]
        for kind in range(N_KINDS):
            below[above, kind] += below[node, kind]


@summing
def _exponentiate(logs: Floats, top: np.float32) -> float:
    total = np.float32(0)
    for i in range(len(logs)):
        logs[i] = quick_exp(max(logs[i] - top, np.float32(-40)))
        total += logs[i]
    return float(total)


@kernel
def _weigh(
    parent: Ints, below: Floats, losses: Ints, priors: Priors, weights: Floats, lost: Floats
) -> tuple[float, float]:
    """Fill in the posterior of each node and kind, and of each of `losses` and kind.

    Returns that of being in no cell, and the log evidence.
    """
    flat = weights.ravel()
    sums = below.ravel()
    placed = priors.placed.ravel()
    for i in range(len(flat)):
        flat[i] = sums[i] + placed[i]
    top = np.float32(priors.absent)
    log_odds = np.float32(np.log(priors.loss_odds))
    # The losses below a node share its prior with having none.
    n_below = np.zeros(len(parent) if len(losses) else 0, np.int32)
    for loss in losses:
        node = parent[loss]
        while node >= 0:
            change = np.float32(np.log1p(priors.loss_odds / (1 + priors.loss_odds * n_below[node])))
            for kind in range(N_WHOLE):
                weights[node, kind] -= change
            n_below[node] = n_below[node] + 1
            node = parent[node]
    for loss in losses:
        node = parent[loss]
        while node >= 0:
            for kind in range(N_WHOLE):
                top = max(top, weights[node, kind] - below[loss, kind] + log_odds)
            node = parent[node]
    for i in range(len(flat)):
        top = max(top, flat[i])
    absent = np.exp(priors.absent - top)
    with_loss = np.zeros((len(n_below), N_WHOLE), np.float32)
    total = absent
    for i in range(len(losses)):
        node = parent[losses[i]]
        lost[i] = 0
        while node >= 0:
            for kind in range(N_WHOLE):
                weight = quick_exp(max(weights[node, kind] - below[losses[i], kind] + log_odds - top, np.float32(-40)))
                with_loss[node, kind] += weight
                lost[i, kind] += weight
                total += weight
            node = parent[node]
    total += _exponentiate(flat, top)
    for node in range(len(with_loss)):
        for kind in range(N_WHOLE):
            weights[node, kind] += with_loss[node, kind]
    scale = np.float32(1 / total)
    for i in range(len(flat)):
        flat[i] *= scale
    for i in range(len(losses)):
        for kind in range(N_WHOLE):
            lost[i, kind] *= scale
    return absent / total, top + np.log(total)


@kernel
def _place(
    parent: Ints,
    cell_nodes: Ints,
    block: Block,
    codes: Ints,
    ratios: Floats,
    shown: Floats,
    carriers: Floats,
    priors: Priors,
    out: Placements,
    sums: Sums,
) -> None:
    n_nodes = len(parent)
    start = block.reads.start
    cells = block.reads.cell
    below = np.empty((n_nodes, N_KINDS), np.float32)
    weights = np.empty((n_nodes, N_KINDS), np.float32)
    lost = np.empty((block.losses.shape[1], N_WHOLE), np.float32)
    unread = np.empty(n_nodes, np.float32)
    flat = weights.ravel()
    for snv in range(len(start) - 1):
        first = start[snv]
        stop = start[snv + 1]
        n_losses = 0
        while n_losses < len(lost) and block.losses[snv, n_losses] >= 0:
            n_losses += 1
        losses = block.losses[snv, :n_losses]
        clade_sums(parent, cell_nodes, cells[first:stop], codes[first:stop], ratios, below)
        absent, out.log_evidence[snv] = _weigh(parent, below, losses, priors, weights, lost)
        if len(sums.placed):
            for i in range(len(flat)):
                sums.placed[snv, i] = flat[i]
            sums.placed[snv, -1] = absent

        best = absent
        multiple = 0.0
        out.way[snv] = ABSENT
        out.node[snv] = -1
        for node in range(n_nodes):
            whole = weights[node, 0] + weights[node, 1] + weights[node, 2] + weights[node, 3]
            part = np.float32(0)
            for kind in range(N_WHOLE, N_KINDS):
                part += weights[node, kind]
            if max(whole, part) > best:
                best = float(max(whole, part))
                out.way[snv] = BRANCH if whole >= part else PART
                out.node[snv] = node
                multiple = (whole - weights[node, ONE]) / whole if whole >= part else 0.0
        out.support[snv] = min(best, 1.0)
        out.multiple[snv] = multiple
        out.loss[snv] = -1
        out.loss_support[snv] = 0.0
        for i in range(n_losses):
            chance = lost[i, 0] + lost[i, 1] + lost[i, 2] + lost[i, 3]
            sums.losses[0] += chance
            if chance > out.loss_support[snv]:
                out.loss[snv] = losses[i]
                out.loss_support[snv] = min(chance, 1.0)
            for kind in range(N_WHOLE):
                weights[losses[i], kind] -= lost[i, kind]

        # From here `weights` is the probability that a node lies under the SNV, by its kind.
        for node in range(1, n_nodes):
            above = parent[node]
            for kind in range(N_KINDS):
                weights[node, kind] += weights[above, kind]
        for loss in losses:
            for kind in range(N_WHOLE):
                sums.losses[1] += weights[parent[loss], kind]
        mutated = out.mutated[snv]
        if len(mutated):
            for node in range(n_nodes):
                chance = np.float32(0)
                for kind in range(N_KINDS):
                    chance += weights[node, kind] * carriers[kind]
                unread[node] = min(max(chance, 0), 1)
            for cell in range(len(mutated)):
                mutated[cell] = unread[cell_nodes[cell]]
        for i in range(first, stop):
            node = cell_nodes[cells[i]]
            code = codes[i]
            chance = np.float32(0)
            for kind in range(N_KINDS):
                sums.entries[code, kind] += weights[node, kind]
                chance += weights[node, kind] * shown[code, kind]
            if len(mutated):
                mutated[cells[i]] = min(max(chance, 0), 1)
