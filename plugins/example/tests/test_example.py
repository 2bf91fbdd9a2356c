"""These need the plugin to be installed."""

import numpy as np
from sklearn.metrics import adjusted_rand_score

import scphylo as sp
from scphylo.cli import main


def test_conformance():
    sp.testing.check_backend("spanning_tree")


def test_it_finds_the_clones():
    adata = sp.datasets.tumour(120, n_clones=3, doubled_calls=0)
    sp.tl.spanning_tree(adata)
    sp.tl.clones(adata)
    # Cells without a clone have the code -1, and so count as one more group.
    assert adjusted_rand_score(adata.obs["clone"].cat.codes, adata.obs["true_clone"]) > 0.9
    assert sp.metrics.goodness_of_fit(adata)["youden"] > 0.8
    assert sp.pl.branch_lengths(adata, show=False).axes[0].patches


def test_the_command_line(tmp_path):
    states = sp.get.copy_number(sp.datasets.tumour(40, n_bins=200))
    np.savez(tmp_path / "in.npz", states=states, cells=list(states.index), bins=list(states.columns))
    assert sp.io.read_npz(tmp_path / "in.npz").shape == states.shape
    arguments = ["spanning-tree", str(tmp_path / "in.npz"), "--format", "npz", "-o", str(tmp_path)]
    assert main([*arguments, "--n-bootstraps", "0"]) == 2
    assert main(arguments) == 0
    assert set(sp.io.read_tree(tmp_path / "tree.nwk").cells) == set(states.index)
