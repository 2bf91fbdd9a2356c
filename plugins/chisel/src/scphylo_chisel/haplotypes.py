"""Phasing allele-specific states into haplotypes along each chromosome (equations 44 to 47 of the supplement)."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints


class Phased(NamedTuple):
    """The copies of haplotypes `a` and `b` (cells by bins), and for each bin whether its two sides were swapped."""

    a: Ints
    b: Ints
    is_swapped: Bools


def phase_haplotypes(
    major: Ints, minor: Ints, is_b_major: Bools, opens_chromosome: Bools, is_masked: Bools | None = None
) -> Phased:
    """The states per haplotype, with those bins swapped that make the fewest changes along each chromosome.

    Swapping two neighbours together leaves their cost as it was, so each pair is decided by itself. The bins on
    both sides of masked ones count as neighbours.
    """
    a = np.where(is_b_major, minor, major)
    b = np.where(is_b_major, major, minor)
    called = np.arange(a.shape[1]) if is_masked is None else np.flatnonzero(~is_masked)
    called_a = a[:, called]
    called_b = b[:, called]
    changes_if_kept = _count_changes(called_a, called_a) + _count_changes(called_b, called_b)
    changes_if_crossed = _count_changes(called_b, called_a) + _count_changes(called_a, called_b)

    chromosome = np.cumsum(opens_chromosome)
    is_swapped = np.zeros(a.shape[1], bool)
    for pair, (left, right) in enumerate(pairwise(called)):
        is_tie = changes_if_kept[pair] == changes_if_crossed[pair]
        if chromosome[left] == chromosome[right] and not is_tie:
            is_crossed = changes_if_crossed[pair] < changes_if_kept[pair]
            is_swapped[right] = is_swapped[left] ^ is_crossed
    return Phased(np.where(is_swapped, b, a), np.where(is_swapped, a, b), is_swapped)


def _count_changes(left: Ints, right: Ints) -> Ints:
    """For each bin but the last, the cells whose state in `left` differs from that of the next bin in `right`."""
    return (left[:, :-1] != right[:, 1:]).sum(axis=0)
