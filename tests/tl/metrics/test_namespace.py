"""What all functions of `sp.metrics` have in common."""

import pandas as pd
import pytest

import scphylo as sp
from support.data import unchanged

# One call of each metric, given copy numbers with a tree and clones, and SNVs of the same cells.
CALLS = {
    "compare_trees": lambda cn, snvs: sp.metrics.compare_trees("sitka", "truth", adata=cn),
    "goodness_of_fit": lambda cn, snvs: sp.metrics.goodness_of_fit(cn),
    "held_out_fit": lambda cn, snvs: sp.metrics.held_out_fit(cn, "sitka"),
    "length_power": lambda cn, snvs: sp.metrics.length_power(0.02, cn.n_obs),
    "placement_errors": lambda cn, snvs: sp.metrics.placement_errors(snvs, key="truth"),
    "smallest_clone": lambda cn, snvs: sp.metrics.smallest_clone(
        cn, "A", sp.tl.clones, key="clone", sizes=[20], n_repeats=1
    ),
    "snv_support": lambda cn, snvs: sp.metrics.snv_support(snvs, cn.obs["clone"], n_permutations=20),
    "tree_balance": lambda cn, snvs: sp.metrics.tree_balance(cn),
    "vaf_classes": lambda cn, snvs: sp.metrics.vaf_classes(snvs, cn.obs["clone"], {"left": ["A"], "right": ["B"]}),
}


@pytest.mark.parametrize("name", sp.metrics.__all__)
def test_a_metric_is_the_same_function_among_the_tools(name):
    assert getattr(sp.tl, name) is getattr(sp.metrics, name)


@pytest.mark.parametrize("name", sp.metrics.__all__)
def test_a_metric_returns_a_table_and_changes_no_anndata(name, fitted):
    snvs = sp.sim.snv_reads(fitted, n_snvs=20, depth=5)
    with unchanged(fitted), unchanged(snvs):
        scores = CALLS[name](fitted, snvs)
    assert isinstance(scores, pd.Series | pd.DataFrame)
    assert not scores.empty


def test_smallest_clone_takes_a_key_or_a_column_but_not_both(fitted):
    with pytest.raises(sp.InputError, match="only one of `key` and `clones`"):
        sp.metrics.smallest_clone(fitted, "A", sp.tl.clones, key="clone", clones="clone_sub")
    with pytest.raises(sp.InputError, match="no column 'chisel_clone'"):
        sp.metrics.smallest_clone(fitted, "A", sp.tl.clones)


def test_a_second_tree_is_not_ignored_silently():
    with pytest.warns(sp.ScphyloWarning, match="`tree` has no effect"):
        sp.metrics.tree_balance("((a,b),c);", tree="(a,(b,c));")
