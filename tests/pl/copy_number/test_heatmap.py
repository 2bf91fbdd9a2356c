import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.text import Text

import scphylo as sp
from support.data import cn, unchanged


def texts(figure):
    return {text.get_text().strip() for text in figure.findobj(Text)}


def images(figure):
    return [ax.images[0] for ax in figure.axes[0].child_axes if ax.images]


def test_rows_follow_the_tree_and_columns_the_genome():
    adata = cn([[0, 1, 2], [3, 4, 5], [6, 40, -1]], "X12")
    figure = sp.pl.heatmap(adata, tree="((c0,c2),c1);", show=False)
    (image,) = images(figure)
    assert image.get_array().tolist() == [[4, 5, 3], [1, 2, 0], [11, -1, 6]]
    assert [to_hex(image.to_rgba(state)) for state in (-1, 0, 2, 11)] == [
        "#ffffff",
        "#3182bd",
        "#cccccc",
        "#d4b9da",
    ]
    assert {"1", "2", "X", "11+", "copy number"} <= texts(figure)


def test_clones_are_blocks_in_colours_that_outlast_subsetting(fitted):
    colours = dict(zip(fitted.obs["clone"].cat.categories, fitted.uns["clone_colors"], strict=True))
    subset = fitted[fitted.obs["clone"] != "A"].copy()
    with unchanged(subset):
        figure = sp.pl.heatmap(subset, color=["clone", "sample", "sitka_scale"], show=False)
    bar = images(figure)[0].get_array()
    drawn = np.array([to_hex(colour) for colour in bar[:, 0]])
    assert set(drawn) == {colours[clone] for clone in subset.obs["clone"]}
    assert (drawn[1:] != drawn[:-1]).sum() == len(set(drawn)) - 1


def test_names_stay_text(tmp_path):
    adata = cn(np.full((3, 2), 2))
    odd = ["$\\frac$", "_hidden", "a<b>&"]
    adata.obs_names = odd
    adata.obs["$\\x$"] = odd
    figure = sp.pl.tree(adata, tree=sp.Tree([-1], odd, [0, 0, 0]), color="$\\x$", show=False, save=tmp_path / "a.svg")
    assert [text.get_text() for text in figure.findobj(Text)].count("_hidden") == 2
    figure.canvas.draw()


def test_drawing_into_given_axes(fitted):
    figure, (left, right) = plt.subplots(1, 2)
    assert sp.pl.tree(fitted, color="clone", supports=True, lengths=False, ax=left) is figure
    assert sp.pl.heatmap(fitted, tree=False, ax=right) is figure
    assert {"support", "clone", "chromosome"} <= texts(figure)
    assert plt.get_fignums() == [figure.number]


def test_a_deep_tree_can_be_drawn():
    n = 5000
    figure = sp.pl.tree(sp.Tree(np.arange(n) - 1, map(str, range(n)), np.arange(n)), show=False)
    assert "5,000 cells" in texts(figure)


def test_mistakes_leave_no_figure_or_file(fitted, tmp_path):
    with pytest.raises(sp.InputError, match="no column 'clones'"):
        sp.pl.heatmap(fitted, color="clones")
    with pytest.raises(sp.InputError, match="format"):
        sp.pl.heatmap(fitted, save=tmp_path / "figure.docx")
    assert not plt.get_fignums()
    assert not list(tmp_path.iterdir())
