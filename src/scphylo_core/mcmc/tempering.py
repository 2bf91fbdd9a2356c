"""Parallel tempering: replicas at falling powers of the likelihood, which trade places."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

Replica = TypeVar("Replica")

# The share of accepted swaps that tuning aims at; far lower or higher, round trips slow down.
_TARGET_ACCEPTANCE = 0.4
# A gap is the log of the ratio of two neighbouring powers. These bound it at the start, and during tuning.
_WIDEST_FIRST_GAP = 0.7
_WIDEST_GAP = 2.0
# The steps of tuning shrink with the square root of the rounds, noticeably so from this many on.
_TUNING_DECAY_ROUNDS = 10


class Ladder:
    """The powers to which the replicas of one chain raise the likelihood, and the swaps between them.

    Even and odd pairs of neighbours take turns to swap. A replica then tends to keep its direction along the ladder,
    and makes round trips sooner than by a random walk.

    Parameters
    ----------
    n_rungs
        The number of replicas.
    n_unknowns
        About how many unknowns the model has, which sets the first spacing of the powers.

    Attributes
    ----------
    powers
        The power, or inverse temperature, of each rung. The first is 1, and the others fall from there.
    """

    def __init__(self, n_rungs: int, n_unknowns: int) -> None:
        # The standard deviation of a log-likelihood is about the square root of the number of unknowns.
        first_gap = min(_WIDEST_FIRST_GAP, 2 / math.sqrt(n_unknowns))
        self._gaps = [first_gap] * (n_rungs - 1)
        self._n_rounds = 0
        self.powers = self._powers()

    def swap(
        self, replicas: Sequence[Replica], log_likelihoods: Sequence[float], rng: np.random.Generator, *, tune: bool
    ) -> list[Replica]:
        """Return the replicas in their order on the ladder after one round of Metropolis swaps.

        Parameters
        ----------
        replicas
            The replica on each rung.
        log_likelihoods
            The log-likelihood of each, at the power 1.
        rng
            The source of random numbers.
        tune
            Adjust the powers, so that about 40% of the swaps are accepted. Do so only during burn-in, since it would
            bias the draws.
        """
        swapped = list(replicas)
        first_rung = self._n_rounds % 2
        for colder in range(first_rung, len(self._gaps), 2):
            hotter = colder + 1
            power_difference = self.powers[colder] - self.powers[hotter]
            log_ratio = power_difference * (log_likelihoods[hotter] - log_likelihoods[colder])
            acceptance = math.exp(min(0.0, log_ratio))
            if rng.random() < acceptance:
                swapped[colder], swapped[hotter] = swapped[hotter], swapped[colder]
            if tune:
                self._tune_gap(colder, acceptance)

        self._n_rounds += 1
        if tune:
            self.powers = self._powers()
        return swapped

    def _tune_gap(self, rung: int, acceptance: float) -> None:
        """Widen the gap after `rung` if its swap was likelier than the target, or else narrow it (Robbins-Monro)."""
        damping = math.sqrt(1 + self._n_rounds / _TUNING_DECAY_ROUNDS)
        log_change = (acceptance - _TARGET_ACCEPTANCE) / damping
        self._gaps[rung] = min(_WIDEST_GAP, self._gaps[rung] * math.exp(log_change))

    def _powers(self) -> list[float]:
        """Return the power of each rung, from the gaps before it."""
        n_rungs = len(self._gaps) + 1
        return [math.exp(-sum(self._gaps[:rung])) for rung in range(n_rungs)]
