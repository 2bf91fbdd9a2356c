import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.text import Text

import scphylo as sp
from support.data import cn, unchanged


def test_marker_bands_show_inferred_posterior_and_observed():
    adata = cn(np.full((12, 2), 2))
    calls = np.repeat([[1] * 5 + [0] * 7], 4, axis=0).T
    calls[0, 0] = 0
    sp.tl.sitka(adata, markers=calls, preset="paper")
    tree = sp.get.tree(adata)
    carriers = set(tree.cells_under(tree.events.set_index("name").loc["marker_0", "node"]))
    assert {"c1", "c2", "c3", "c4"} <= carriers
    figure = sp.pl.markers(adata, names=["marker_0"], show=False)
    (image,) = (ax.images[0].get_array() for ax in figure.axes[0].child_axes if ax.images)
    # Each band is two pixels wide.
    is_dark = image.min(axis=2) < 128
    inferred = is_dark[:, 0]
    posterior = is_dark[:, 2]
    observed = is_dark[:, 4]
    assert inferred.sum() == len(carriers)
    assert (inferred == posterior).all()
    assert (inferred != observed).sum() == len(carriers) - 4
    with pytest.raises(sp.InputError, match="no markers 'x'"):
        sp.pl.markers(adata, names=["x"])


def test_fit_mismatches_and_traces_draw_the_stored_numbers(fitted):
    sp.tl.mismatches(fitted)
    with unchanged(fitted):
        _, left, right = sp.pl.fit(fitted, trees=["sitka"], show=False).axes
        by_cell = sp.pl.mismatches(fitted, show=False).axes[-1]
        likelihood = sp.pl.traces(fitted, show=False).axes[1]
    scores = sp.tl.goodness_of_fit(fitted)
    assert left.lines[0].get_xdata()[0] == scores["youden"]
    assert right.patches[0].get_width() == scores["explained"]
    assert sum(bar.get_height() for bar in by_cell.patches) == fitted.n_obs
    np.testing.assert_array_equal(
        [line.get_ydata() for line in likelihood.lines], fitted.uns["sitka"]["traces"]["log_likelihood"]
    )


def test_profiles(fitted):
    def levels(**which):
        panel = sp.pl.profile(fitted, **which, show=False).axes[0]
        # The last collection holds the lines between the chromosomes.
        state_lines = panel.collections[-2]
        return [segment[0, 1] for segment in state_lines.get_segments()]

    assert levels(cell="cell003") == list(fitted.X[3])
    assert np.mean(levels(clone="B") == sp.get.clone_profiles(fitted).loc["B"]) > 0.99
    with pytest.raises(sp.InputError, match="no clone 'Z'"):
        sp.pl.profile(fitted, clone="Z")


def test_clone_tree_labels_do_not_overlap(fitted):
    figure = sp.pl.clone_tree(fitted, show=False)
    figure.canvas.draw()
    labels = [text for text in figure.axes[0].findobj(Text) if text.get_text() and text in figure.axes[0].texts]
    assert set(fitted.obs["clone"]) <= {text.get_text() for text in labels}
    boxes = [text.get_window_extent() for text in labels]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_clone_shares_in_natural_order_and_the_clones_colours(fitted):
    fitted.obs["passage"] = np.where(fitted.obs["clone"] == "A", "X10", "X2")
    ax = sp.pl.clone_shares(fitted, "passage", show=False).axes[0]
    assert [label.get_text().split()[0] for label in ax.get_xticklabels()] == ["X2", "X10"]
    bars_of_clone_a = ax.patches[:2]
    assert [bar.get_height() for bar in bars_of_clone_a] == [0, 1]
    assert {to_hex(bar.get_facecolor()) for bar in bars_of_clone_a} == {fitted.uns["clone_colors"][0]}
    fitted.obs["day"] = np.arange(fitted.n_obs) % 3 * 7
    assert len(sp.pl.clone_shares(fitted, "day", show=False).axes[0].collections) == fitted.obs["clone"].nunique()
