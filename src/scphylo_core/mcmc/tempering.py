"""Parallel tempering: replicas at falling powers of the likelihood, which trade places."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

Replica = TypeVar("Replica")

# The share of accepted swaps that tuning aims at; far lower or higher, round trips slow down.
_TARGET_ACCEPTANCE = 0.4


class Ladder:
    """The powers of the replicas, from 1 down. Even and odd pairs take turns to swap, which makes for round trips."""

    def __init__(self, n_rungs: int, n_unknowns: int) -> None:
        # A log-likelihood wobbles by about the root of the number of unknowns.
        self._gaps = [min(0.7, 2 / math.sqrt(n_unknowns))] * (n_rungs - 1)
        self._n_rounds = 0
        self.powers = self._powers()

    def swap(
        self, replicas: Sequence[Replica], log_likelihoods: Sequence[float], rng: np.random.Generator, *, tune: bool
    ) -> list[Replica]:
        """The replicas after one round of swaps. Tuning the gaps is for burn-in: it would bias draws."""
        swapped = list(replicas)
        for i in range(self._n_rounds % 2, len(self._gaps), 2):
            log_odds = (self.powers[i] - self.powers[i + 1]) * (log_likelihoods[i + 1] - log_likelihoods[i])
            chance = math.exp(min(0.0, log_odds))
            if rng.random() < chance:
                swapped[i], swapped[i + 1] = swapped[i + 1], swapped[i]
            if tune:
                step = (chance - _TARGET_ACCEPTANCE) / math.sqrt(1 + self._n_rounds / 10)
                self._gaps[i] = min(2.0, self._gaps[i] * math.exp(step))
        self._n_rounds += 1
        if tune:
            self.powers = self._powers()
        return swapped

    def _powers(self) -> list[float]:
        return [math.exp(-sum(self._gaps[:rung])) for rung in range(len(self._gaps) + 1)]
