"""The default model: each SNV has a branch, a kind and perhaps a loss, whose priors are learnt from all SNVs.

`docs/place_snvs.md` has the formula. Each posterior is exact, and takes one pass up the tree and one down.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scphylo.plugin import kernel
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.jit import inlined, summing
from scphylo_core.numerics.logspace import quick_exp
from scphylo_core.numerics.read_model import ReadModel
from scphylo_snv.entries import ALL, CARRIERS, HALF, N_KINDS, N_WHOLE, ONE, TWO, Block, Coded
from scphylo_snv.placements import BRANCH, PART, Backbone, Placements

# Log weights further than this below the highest are raised to it, since arithmetic on tiny numbers is slow.
_LOWEST_LOG_WEIGHT = np.float32(-40)


class Priors(NamedTuple):
    """The log prior of each node and kind, that of being in no cell, and the odds of a loss where one is possible."""

    placed: Floats
    absent: float
    loss_odds: float


class Expectations(NamedTuple):
    """The expected counts that EM needs.

    Attributes
    ----------
    posteriors
        Each SNV's posterior (rows) by node and kind, and last that of being in no cell.
    entries
        Codes by kinds: the entries that lie under an SNV.
    n_lost, n_losable
        The losses of SNVs, and the copy losses that lie under an SNV and so could have taken it.
    """

    posteriors: Floats
    entries: Floats
    n_lost: float
    n_losable: float


class _Likelihoods(NamedTuple):
    """Each entry's code, the two `KindTables`, and for each kind the share of a clade's cells that are mutated."""

    codes: Ints
    log_ratios: Floats
    p_mutated: Floats
    carriers: Floats


class _Totals(NamedTuple):
    """The arrays of `Expectations`, which the kernel fills."""

    posteriors: Floats
    entries: Floats


@dataclass(frozen=True)
class LearntPlacer:
    """A tree and the model's parameters. `fn` is the share of the cells under an SNV that lack it."""

    tree: Backbone
    priors: Priors
    errors: ReadModel
    fn: float

    def __call__(self, block: Block) -> Placements:
        """The placements of a block of SNVs, with the probability that each cell is mutated."""
        placements, _ = self._place(block, Coded.of(block.reads), with_cells=True)
        return placements

    def expect(self, block: Block, coded: Coded) -> tuple[Placements, Expectations]:
        """The E step: the placements of a block of SNVs without the cells' probabilities, and the expected counts."""
        return self._place(block, coded, with_cells=False)

    def _place(self, block: Block, coded: Coded, *, with_cells: bool) -> tuple[Placements, Expectations]:
        """Run the kernel. Of its two large outputs, the cells' probabilities and the posteriors, one is left empty."""
        n_snvs = len(block.losses)
        n_cells = len(self.tree.cell_nodes) if with_cells else 0
        n_posteriors = 0 if with_cells else n_snvs
        placements = Placements.blank(np.empty((n_snvs, n_cells), np.float32), n_snvs)
        totals = _Totals(
            posteriors=np.empty((n_posteriors, self.priors.placed.size + 1), np.float32),
            entries=np.zeros((len(coded.alt), N_KINDS)),
        )
        tables = coded.tables(self.errors, self.fn)
        carriers = (CARRIERS * (1 - self.fn)).astype(np.float32)
        likelihoods = _Likelihoods(coded.codes, tables.log_ratios, tables.p_mutated, carriers)
        n_lost, n_losable = _place_snvs(self.tree, block, likelihoods, self.priors, placements, totals)
        return placements, Expectations(totals.posteriors, totals.entries, n_lost, n_losable)


@kernel
def _place_snvs(
    tree: Backbone, block: Block, likelihoods: _Likelihoods, priors: Priors, out: Placements, totals: _Totals
) -> tuple[float, float]:
    """Fill the blank `out`, and `totals`. Returns `n_lost` and `n_losable` of the `Expectations`."""
    parent = tree.parent
    start = block.reads.start
    n_nodes = len(parent)
    clade_fits = np.empty((n_nodes, N_KINDS), np.float32)
    posterior = np.empty((n_nodes, N_KINDS), np.float32)
    flat_posterior = posterior.ravel()
    p_lost = np.empty((block.losses.shape[1], N_WHOLE), np.float32)
    p_unread = np.empty(n_nodes, np.float32)
    n_lost = 0.0
    n_losable = 0.0
    for snv in range(len(start) - 1):
        cells = block.reads.cell[start[snv] : start[snv + 1]]
        codes = likelihoods.codes[start[snv] : start[snv + 1]]
        n_losses = 0
        while n_losses < len(p_lost) and block.losses[snv, n_losses] >= 0:
            n_losses += 1
        losses = block.losses[snv, :n_losses]

        _sum_over_clades(tree, cells, codes, likelihoods.log_ratios, clade_fits)
        p_absent, log_evidence = _weigh(parent, clade_fits, losses, priors, posterior, p_lost)
        out.log_evidence[snv] = log_evidence
        if len(totals.posteriors):
            for i in range(len(flat_posterior)):
                totals.posteriors[snv, i] = flat_posterior[i]
            totals.posteriors[snv, -1] = p_absent

        _record_best_place(posterior, p_absent, snv, out)
        for i in range(n_losses):
            probability = p_lost[i, ONE] + p_lost[i, TWO] + p_lost[i, HALF] + p_lost[i, ALL]
            n_lost += probability
            if probability > out.loss_support[snv]:
                out.loss[snv] = losses[i]
                out.loss_support[snv] = min(probability, 1.0)

        p_under = _sum_down(parent, losses, p_lost, posterior)
        for loss in losses:
            for kind in range(N_WHOLE):
                n_losable += p_under[parent[loss], kind]

        mutated = out.mutated[snv]
        if len(mutated):
            _call_without_reads(tree.cell_nodes, p_under, likelihoods.carriers, p_unread, mutated)
        # The cells with reads at this SNV have their own say.
        for i in range(len(cells)):
            node = tree.cell_nodes[cells[i]]
            code = codes[i]
            p_mutated = np.float32(0)
            for kind in range(N_KINDS):
                totals.entries[code, kind] += p_under[node, kind]
                p_mutated += p_under[node, kind] * likelihoods.p_mutated[code, kind]
            if len(mutated):
                mutated[cells[i]] = min(max(p_mutated, 0), 1)
    return n_lost, n_losable


@kernel
def _sum_over_clades(tree: Backbone, cells: Ints, codes: Ints, log_ratios: Floats, clade_fits: Floats) -> None:
    """Fill `clade_fits` (nodes by kinds) with the summed log ratios of one SNV's entries under each node."""
    parent, cell_nodes = tree
    clade_fits[:] = 0
    for i in range(len(cells)):
        node = cell_nodes[cells[i]]
        code = codes[i]
        for kind in range(N_KINDS):
            clade_fits[node, kind] += log_ratios[code, kind]
    for node in range(len(parent) - 1, 0, -1):
        above = parent[node]
        for kind in range(N_KINDS):
            clade_fits[above, kind] += clade_fits[node, kind]


@kernel
def _weigh(
    parent: Ints, clade_fits: Floats, losses: Ints, priors: Priors, weights: Floats, p_lost: Floats
) -> tuple[float, float]:
    """Fill in one SNV's posterior: `weights` by node and kind, and `p_lost` by each of `losses` and kind.

    Returns the posterior of being in no cell, and the log evidence.
    """
    # At first `weights` holds the log weight of each place without a loss.
    flat_weights = weights.ravel()
    flat_fits = clade_fits.ravel()
    flat_priors = priors.placed.ravel()
    for i in range(len(flat_weights)):
        flat_weights[i] = flat_fits[i] + flat_priors[i]
    n_nodes_if_losable = len(parent) if len(losses) else 0
    _share_priors_with_losses(parent, losses, priors.loss_odds, np.zeros(n_nodes_if_losable, np.int32), weights)

    # Weights are taken relative to the highest. A loss takes its clade's fit from that of each node above it.
    log_odds = np.float32(np.log(priors.loss_odds))
    highest = np.float32(priors.absent)
    for loss in losses:
        node = parent[loss]
        while node >= 0:
            for kind in range(N_WHOLE):
                highest = max(highest, weights[node, kind] - clade_fits[loss, kind] + log_odds)
            node = parent[node]
    for i in range(len(flat_weights)):
        highest = max(highest, flat_weights[i])

    absent = np.exp(priors.absent - highest)
    total = absent
    with_any_loss = np.zeros((n_nodes_if_losable, N_WHOLE), np.float32)
    for i in range(len(losses)):
        p_lost[i] = 0
        node = parent[losses[i]]
        while node >= 0:
            for kind in range(N_WHOLE):
                log_weight = weights[node, kind] - clade_fits[losses[i], kind] + log_odds
                weight = quick_exp(max(log_weight - highest, _LOWEST_LOG_WEIGHT))
                with_any_loss[node, kind] += weight
                p_lost[i, kind] += weight
                total += weight
            node = parent[node]
    total += _exponentiate(flat_weights, highest)
    for node in range(len(with_any_loss)):
        for kind in range(N_WHOLE):
            weights[node, kind] += with_any_loss[node, kind]

    scale = np.float32(1 / total)
    for i in range(len(flat_weights)):
        flat_weights[i] *= scale
    for i in range(len(losses)):
        for kind in range(N_WHOLE):
            p_lost[i, kind] *= scale
    return absent / total, highest + np.log(total)


@inlined
def _share_priors_with_losses(parent: Ints, losses: Ints, loss_odds: float, n_below: Ints, log_weights: Floats) -> None:
    """Divide the weight of each node by 1 + `loss_odds` times the losses below it, which the zeros `n_below` count."""
    for loss in losses:
        node = parent[loss]
        while node >= 0:
            change = np.float32(np.log1p(loss_odds / (1 + loss_odds * n_below[node])))
            for kind in range(N_WHOLE):
                log_weights[node, kind] -= change
            n_below[node] = n_below[node] + 1
            node = parent[node]


@summing
def _exponentiate(logs: Floats, highest: np.float32) -> float:
    """Replace each of `logs` with its weight relative to the `highest`, and return their sum."""
    total = np.float32(0)
    for i in range(len(logs)):
        logs[i] = quick_exp(max(logs[i] - highest, _LOWEST_LOG_WEIGHT))
        total += logs[i]
    return float(total)


@inlined
def _record_best_place(posterior: Floats, p_absent: float, snv: int, out: Placements) -> None:
    """Write the likeliest place of an SNV to `out`, from its `posterior` by node and kind."""
    best = p_absent
    for node in range(len(posterior)):
        p_whole = posterior[node, ONE] + posterior[node, TWO] + posterior[node, HALF] + posterior[node, ALL]
        p_part = np.float32(0)
        for kind in range(N_WHOLE, N_KINDS):
            p_part += posterior[node, kind]
        if max(p_whole, p_part) > best:
            best = float(max(p_whole, p_part))
            is_whole = p_whole >= p_part
            out.extent[snv] = BRANCH if is_whole else PART
            out.node[snv] = node
            out.multiple[snv] = (p_whole - posterior[node, ONE]) / p_whole if is_whole else 0.0
    out.support[snv] = min(best, 1.0)


@inlined
def _sum_down(parent: Ints, losses: Ints, p_lost: Floats, posterior: Floats) -> Floats:
    """Nodes by kinds: the probability that a node lies under the SNV and not under its loss. Overwrites `posterior`."""
    for i in range(len(losses)):
        for kind in range(N_WHOLE):
            posterior[losses[i], kind] -= p_lost[i, kind]
    for node in range(1, len(parent)):
        above = parent[node]
        for kind in range(N_KINDS):
            posterior[node, kind] += posterior[above, kind]
    return posterior


@inlined
def _call_without_reads(cell_nodes: Ints, p_under: Floats, carriers: Floats, by_node: Floats, mutated: Floats) -> None:
    """Fill `mutated` with the probability that each cell would have without reads. `by_node` is work space."""
    for node in range(len(by_node)):
        probability = np.float32(0)
        for kind in range(N_KINDS):
            probability += p_under[node, kind] * carriers[kind]
        by_node[node] = min(max(float(probability), 0.0), 1.0)
    for cell in range(len(mutated)):
        mutated[cell] = by_node[cell_nodes[cell]]
