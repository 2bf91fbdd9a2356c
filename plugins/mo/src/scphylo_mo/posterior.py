"""Posteriors for a block of mutations, at fixed parameters or averaged over draws of them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Floats
from scphylo_mo.model import Block, Topology, log_transitions, place_mutations


class Draw(NamedTuple):
    """One setting of the parameters. An error rate that is None is the one that comes with the data."""

    first_rate: float
    second_rate: float
    fp: float | None = None
    fn: float | None = None


class Posteriors(NamedTuple):
    """For each mutation: its posterior over the branches (a row), its log evidence, and how many draws count."""

    branches: Floats
    log_evidence: Floats
    effective_draws: Floats


@dataclass(frozen=True)
class Placer:
    """A tree with the draws to average over: by their evidence if `is_weighted`, as Bayes' rule has it, or plainly."""

    tree: Topology
    lengths: Floats
    draws: list[Draw]
    is_ternary: bool
    is_weighted: bool

    @classmethod
    def of(cls, tree: Tree, lengths: Floats, draws: list[Draw], *, is_ternary: bool, is_weighted: bool) -> "Placer":
        """The placer for a tree with a leaf for each cell, whose branches have these `lengths` in the prior."""
        topology = Topology(np.array(tree.parent), np.array(tree.preorder), np.array(tree.cell_nodes))
        return cls(topology, lengths, draws, is_ternary, is_weighted)

    def __call__(self, block: Block) -> Posteriors:
        """The posteriors of a block of mutations."""
        if len(self.draws) > 1:
            return self._average(block)
        branches, log_evidence = self._place(block, self.draws[0])
        return Posteriors(branches, log_evidence, effective_draws=np.ones(len(branches)))

    def _place(self, block: Block, draw: Draw) -> tuple[Floats, Floats]:
        """The posterior (mutations by nodes) and each mutation's log evidence, at one setting of the parameters."""
        if draw.fp is not None:
            block = block._replace(fp=np.full((1, 1), draw.fp))
        if draw.fn is not None:
            block = block._replace(fn=np.full((1, 1), draw.fn))
        transitions = log_transitions(self.lengths, draw.first_rate, draw.second_rate)
        branches = np.empty((len(block.calls), len(self.lengths)))
        log_evidence = np.empty(len(block.calls))
        place_mutations(self.tree, transitions, block, self.is_ternary, branches, log_evidence)
        return branches, log_evidence

    def _average(self, block: Block) -> Posteriors:
        """The running mean of the posteriors, over the draws under which a mutation fits some branch."""
        n_mutations = len(block.calls)
        mean = np.zeros((n_mutations, len(self.lengths)))
        # The logs of three sums over the draws so far.
        evidence_sum = np.full(n_mutations, -np.inf)
        weight_sum = np.full(n_mutations, -np.inf)
        squared_weight_sum = np.full(n_mutations, -np.inf)
        for draw in self.draws:
            branches, log_evidence = self._place(block, draw)
            rows = np.flatnonzero(log_evidence > -np.inf)
            log_weight = log_evidence[rows] if self.is_weighted else np.zeros(len(rows))
            evidence_sum = np.logaddexp(evidence_sum, log_evidence)
            weight_sum[rows] = np.logaddexp(weight_sum[rows], log_weight)
            squared_weight_sum[rows] = np.logaddexp(squared_weight_sum[rows], 2 * log_weight)
            share_of_draw = np.exp(log_weight - weight_sum[rows])
            mean[rows] += share_of_draw[:, None] * (branches[rows] - mean[rows])

        mean[evidence_sum == -np.inf] = np.nan
        with np.errstate(invalid="ignore"):
            # Kish's effective sample size.
            effective_draws = np.exp(2 * weight_sum - squared_weight_sum)
        return Posteriors(mean, evidence_sum - np.log(len(self.draws)), effective_draws)
