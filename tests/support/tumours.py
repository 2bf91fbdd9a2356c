"""Small noisy tumours whose clones are known."""

import numpy as np

import scphylo as sp

NOISE = {"stray_ends": 2, "false_segments": 6}


def one_clone(**options):
    star = sp.Tree([-1], [f"c{i}" for i in range(600)], [0] * 600)
    return sp.sim.copy_number(star, n_bins=4000, trunk_events=60, **NOISE, **options)


def three_clones():
    """The cells, and the number of each one's clone."""
    clone = np.arange(300) % 3
    shape = sp.Tree([-1, 0, 0, 0], [f"c{i}" for i in range(300)], 1 + clone)
    return sp.sim.copy_number(shape, n_bins=3000, events_per_branch=4, whole_chromosome=0.8, **NOISE), clone


def rungs(tree):
    """The number of large branches that have only one or two cells beside them."""
    is_large = (tree.sizes >= 0.05 * tree.n_cells) & (tree.sizes <= 0.95 * tree.n_cells)
    return int((is_large & (tree.sizes[tree.parent] - tree.sizes <= 2)).sum())
