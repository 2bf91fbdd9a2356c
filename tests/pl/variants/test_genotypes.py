"""Which stored result the plots of genotypes and of co-clustering show when the user names none."""

import numpy as np
import pytest

import scphylo as sp

each_plot = pytest.mark.parametrize("plot", [sp.pl.genotypes, sp.pl.co_clustering])


@pytest.fixture(scope="module")
def _snvs():
    snvs = sp.sim.clonal_snvs(40, n_sites=10, n_clones=3)
    sp.tl.siclonefit(snvs, key_added="other")
    return snvs


@pytest.fixture
def snvs(_snvs):
    """Simulated calls with their true tree, and with one fit under the key "other"."""
    return _snvs.copy()


def drawn_key(figure):
    """The key of the result that was drawn, which the first bar, of its clones, is named after."""
    first_bar = figure.axes[0].child_axes[1]
    return first_bar.get_xticklabels()[0].get_text().removesuffix("_clone")


@each_plot
def test_the_only_result_that_has_what_the_plot_needs_is_drawn(plot, snvs):
    sp.tl.distance_tree(snvs, method="upgma")
    by_default = plot(snvs, show=False)
    by_key = plot(snvs, key="other", show=False)
    assert drawn_key(by_default) == "other"
    default_matrix = by_default.axes[0].child_axes[-2].images[0].get_array()
    keyed_matrix = by_key.axes[0].child_axes[-2].images[0].get_array()
    np.testing.assert_array_equal(default_matrix, keyed_matrix)


@each_plot
def test_siclonefit_is_preferred_to_other_results(plot, snvs):
    sp.tl.siclonefit(snvs)
    assert drawn_key(plot(snvs, show=False)) == "siclonefit"
    assert drawn_key(plot(snvs, key="other", show=False)) == "other"


@each_plot
def test_the_user_must_choose_among_other_results(plot, snvs):
    sp.tl.siclonefit(snvs, key_added="second")
    with pytest.raises(sp.InputError, match=r"'other', 'second'\. Choose with `key=`"):
        plot(snvs)


def test_without_a_fit_the_true_genotypes_are_drawn_but_no_co_clustering():
    snvs = sp.sim.clonal_snvs(40, n_sites=10, n_clones=3)
    assert drawn_key(sp.pl.genotypes(snvs, show=False)) == "truth"
    with pytest.raises(sp.InputError, match=r"Run `sp\.tl\.panel_tree` or `sp\.tl\.siclonefit` first"):
        sp.pl.co_clustering(snvs)
