import numpy as np
import pytest

import scphylo as sp


@pytest.fixture
def snvs():
    snvs = sp.sim.mutations(12, fp=0.01)
    sp.tl.mo(snvs, tree="truth")
    return snvs


def test_every_mutation_is_named_once_without_overlap_in_the_colour_of_its_certainty(snvs):
    figure = sp.pl.mutation_tree(snvs, show=False)
    figure.canvas.draw()
    labels = {text.get_text().split()[1]: text for text in figure.axes[0].child_axes[1].texts}
    is_red = {name: text.get_color() == "#c0392b" for name, text in labels.items()}
    is_certain = snvs.var["mo_probability"] > 0.7
    assert is_red == is_certain.to_dict()
    boxes = [text.get_window_extent() for text in labels.values()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_tables_show_the_stored_numbers(snvs):
    shown = sp.pl.mutation_posterior(snvs, min_probability=0, show=False).axes[0].images[0].get_array()
    np.testing.assert_allclose(np.sort(shown.max(axis=1)), np.sort(snvs.var["mo_probability"]))
    shown = sp.pl.mutation_order(snvs, show=False).axes[0].images[0].get_array()
    assert shown.sum() == pytest.approx(sp.get.mutation_order(snvs)["before"].sum())
    assert np.triu(shown.filled(0)).sum() > 10 * np.tril(shown.filled(0)).sum()
