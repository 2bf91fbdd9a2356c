"""Posteriors for a block of mutations, at fixed parameters or averaged over draws of them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_mo.model import log_transitions, place_mutations


class Draw(NamedTuple):
    """One setting of the parameters. An error rate that is None is the one that comes with the data."""

    rates: tuple[float, float]
    fp: float | None = None
    fn: float | None = None


class Block(NamedTuple):
    """Some mutations by cells; see :func:`place_mutations`."""

    calls: Ints
    counted: Bools
    fp: Floats
    fn: Floats


class Posteriors(NamedTuple):
    """For each mutation: its posterior over the branches, its log evidence, and how many draws count."""

    branches: Floats
    log_evidence: Floats
    effective_draws: Floats


@dataclass(frozen=True)
class Placer:
    """A tree with the draws to average over: by their evidence if `weighted`, as Bayes' rule has it, or plainly."""

    parent: Ints
    order: Ints
    leaves: Ints
    lengths: Floats
    is_ternary: bool
    draws: list[Draw]
    weighted: bool

    def __call__(self, block: Block) -> Posteriors:
        """Place a block of mutations."""
        shape = len(block.calls), len(self.parent)
        one = np.empty(shape)
        evidence = np.empty(shape[0])
        mean = np.zeros(shape)
        log_total, log_weights, log_squares = np.full((3, shape[0]), -np.inf)
        for draw in self.draws:
            fp, fn = (
                given if drawn is None else np.full((1, 1), drawn)
                for given, drawn in ((block.fp, draw.fp), (block.fn, draw.fn))
            )
            transitions = log_transitions(self.lengths, *draw.rates)
            place_mutations(
                self.parent,
                self.order,
                self.leaves,
                transitions,
                block.calls,
                block.counted,
                fp,
                fn,
                self.is_ternary,
                one,
                evidence,
            )
            if len(self.draws) == 1:
                return Posteriors(one, evidence, np.ones(shape[0]))
            rows = np.flatnonzero(evidence > -np.inf)
            weight = evidence[rows] * self.weighted
            log_total = np.logaddexp(log_total, evidence)
            log_weights[rows] = np.logaddexp(log_weights[rows], weight)
            log_squares[rows] = np.logaddexp(log_squares[rows], 2 * weight)
            mean[rows] += np.exp(weight - log_weights[rows])[:, None] * (one[rows] - mean[rows])
        mean[log_total == -np.inf] = np.nan
        with np.errstate(invalid="ignore"):
            return Posteriors(mean, log_total - np.log(len(self.draws)), np.exp(2 * log_weights - log_squares))
