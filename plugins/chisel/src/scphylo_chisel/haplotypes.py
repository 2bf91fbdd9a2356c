"""Phasing allele-specific states into haplotypes along each chromosome (equations 44 to 47 of the supplement)."""

from typing import NamedTuple

import numpy as np

from scphylo_core.numerics.arrays import Bools, Ints


class Phased(NamedTuple):
    """The copies of haplotypes `a` and `b` (cells by bins), and for each bin whether its two sides were swapped."""

    a: Ints
    b: Ints
    is_swapped: Bools


def phase_haplotypes(major: Ints, minor: Ints, is_b_major: Bools, opens_chromosome: Bools) -> Phased:
    """The states per haplotype, with those bins swapped that make the fewest changes along each chromosome.

    Swapping two neighbours together leaves their cost as it was, so each pair is decided by itself.
    """
    a = np.where(is_b_major, minor, major)
    b = np.where(is_b_major, major, minor)
    changes_if_kept = _count_changes(a, a) + _count_changes(b, b)
    changes_if_crossed = _count_changes(b, a) + _count_changes(a, b)

    is_swapped = np.zeros(a.shape[1], bool)
    for left in range(len(is_swapped) - 1):
        right = left + 1
        is_tie = changes_if_kept[left] == changes_if_crossed[left]
        if not opens_chromosome[right] and not is_tie:
            is_crossed = changes_if_crossed[left] < changes_if_kept[left]
            is_swapped[right] = is_swapped[left] ^ is_crossed
    return Phased(np.where(is_swapped, b, a), np.where(is_swapped, a, b), is_swapped)


def _count_changes(left: Ints, right: Ints) -> Ints:
    """For each bin but the last, the cells whose state in `left` differs from that of the next bin in `right`."""
    return (left[:, :-1] != right[:, 1:]).sum(axis=0)
