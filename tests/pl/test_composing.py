"""Plots as panels of a paper's figure. Sizes and overlaps are measured on the drawn text."""

import pickle
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.text import Annotation, Text

import scphylo as sp
from scphylo_data.storage.palette import category_colours, palette_of
from scphylo_pl._parts.events import branch_labels, with_highlights
from support.data import real_tumour

MM = 1 / 25.4
GENES = pd.DataFrame(
    [
        ("8", 128_748_315, 128_753_680, "MYC"),
        ("8", 128_806_779, 129_113_499, "PVT1"),
        ("17", 7_571_720, 7_590_868, "TP53"),
    ],
    columns=["chr", "start", "end", "name"],
)


@pytest.fixture(scope="module")
def tumour():
    adata = sp.datasets.tumour(300, n_clones=6)
    sp.tl.sitka(adata)
    sp.tl.clones(adata)
    return adata


def drawn_texts(figure, monkeypatch):
    """The text, size and box of all that one drawing of the figure writes."""
    figure.canvas.draw()
    found = []
    draw = Text.draw

    def recording(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            # An annotation's own box would include its line.
            found.append((text.get_text(), text.get_size(), Text.get_window_extent(text, renderer)))

    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", recording)
        figure.canvas.draw()
    return found


def overlapping(texts):
    return [(a[0], b[0]) for a, b in combinations(texts, 2) if a[2].padded(-0.5).overlaps(b[2].padded(-0.5))]


def is_within(box, frame):
    return frame.padded(1).contains(*box.p0) and frame.padded(1).contains(*box.p1)


def compose(adata, by, layout):
    figure, axes = plt.subplot_mosaic(
        "aaaa;bbbc;dddd", figsize=(180 * MM, 170 * MM), height_ratios=[3, 2.2, 0.8], layout=layout, dpi=200
    )
    if layout is None:
        figure.subplots_adjust(0.07, 0.08, 0.98, 0.94, 0.6, 0.5)
    sp.pl.heatmap(adata, color=["clone", by], genes=GENES, ax=axes["a"])
    sp.pl.clone_tree(adata, genome="hg19", genes=GENES, ax=axes["b"])
    sp.pl.clone_shares(adata, by, legend=False, ax=axes["c"])
    if layout is None:
        # Without a layout, nothing keeps the labels of neighbouring axes apart.
        axes["c"].set_xlabel("")
    sp.pl.profile(adata, clone="A", region="8", genome="hg19", genes=GENES, legend=layout is not None, ax=axes["d"])
    return figure, axes


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("is_real", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_whole_figure_has_the_users_type_size_and_no_overlaps(tumour, layout, is_real, monkeypatch, tmp_path):
    if is_real:
        tumour = sp.io.read_cn(real_tumour("SA1035"))
        tumour.obs["sample"] = tumour.obs_names.str.extract(r"(X\d+)", expand=False)
        sp.tl.sitka(tumour)
        sp.tl.clones(tumour, n_clones=6)
    with plt.rc_context({"font.size": 6, "axes.titlesize": 6}):
        figure, axes = compose(tumour, "sample", layout)
        texts = drawn_texts(figure, monkeypatch)
    assert {size for _, size, _ in texts} == {6}
    assert overlapping(texts) == []
    assert all(is_within(box, figure.bbox) for _, _, box in texts)
    legends = sp.pl.parts(axes["a"])["legend"]
    assert all(is_within(legend.get_window_extent(), axes["a"].bbox) for legend in legends.artists)
    assert legends.bbox.width < 0.2 * axes["a"].bbox.width


def test_a_figure_with_a_layout_is_saved_at_its_size(tumour, tmp_path):
    _, ax = plt.subplots(figsize=(5, 3), layout="constrained")
    sp.pl.heatmap(tumour, ax=ax, save=tmp_path / "figure.pdf")
    assert b"/MediaBox [ 0 0 360 216 ]" in (tmp_path / "figure.pdf").read_bytes()


@pytest.mark.parametrize("size", [5, 12])
@pytest.mark.parametrize(
    "draw",
    [
        lambda adata: sp.pl.tree(adata, color=["clone", "clone_probability"], supports=True, show=False),
        lambda adata: sp.pl.clone_tree(adata, show=False),
        lambda adata: sp.pl.clone_shares(adata, "sample", show=False),
        lambda adata: sp.pl.fit(adata, show=False),
        lambda adata: sp.pl.markers(adata, show=False),
    ],
)
def test_all_text_follows_the_font_size(tumour, draw, size, monkeypatch):
    with plt.rc_context({"font.size": size, "axes.titlesize": "medium"}):
        assert {own for _, own, _ in drawn_texts(draw(tumour), monkeypatch)} == {size}


@pytest.mark.parametrize("sizes", [[(110, 60)], [(250, 200), (110, 60)], [(100, 70), (300, 200)]], ids=str)
def test_the_clone_tree_fits_its_axes_also_when_they_are_resized(tumour, sizes, monkeypatch):
    with plt.rc_context({"font.size": 6}):
        figure = plt.figure(figsize=np.multiply(sizes[0], MM), dpi=200)
        sp.pl.clone_tree(tumour, genome="hg19", ax=figure.add_axes((0, 0, 1, 1)))
    figure = pickle.loads(pickle.dumps(figure))
    figure.set_size_inches(np.multiply(sizes[-1], MM))
    texts = drawn_texts(figure, monkeypatch)
    assert overlapping(texts) == []
    assert all(size == 6 and is_within(box, figure.bbox) for _, size, box in texts)
    assert any(text[0] in "+-" for text, _, _ in texts)


def test_supports_are_written_unless_they_are_turned_off(tumour):
    lowest = f"{np.floor(100 * np.nanmin(sp.get.clone_tree(tumour).supports)) / 100:.2f}"
    for supports in (True, False):
        texts = sp.pl.clone_tree(tumour, supports=supports, show=False).axes[0].texts
        assert (lowest in [text.get_text() for text in texts]) == supports


def test_a_clone_tree_without_room_shrinks_and_says_so(tumour, monkeypatch):
    figure = plt.figure(figsize=(50 * MM, 35 * MM), dpi=400)
    with pytest.warns(sp.ScphyloWarning, match="Give larger axes"):
        sp.pl.clone_tree(tumour, legend=False, ax=figure.add_axes((0, 0, 1, 1)))
    assert overlapping(drawn_texts(figure, monkeypatch)) == []


def test_the_legend_of_the_shares_stays_in_its_axes(tumour):
    figure, ax = plt.subplots()
    sp.pl.clone_shares(tumour, "sample", ax=ax)
    figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert is_within(box, ax.bbox)
    assert not any(box.overlaps(bar.get_window_extent()) for bar in ax.patches)


def test_palette_cmap_legend_and_tree_width(tumour):
    figure = sp.pl.heatmap(
        tumour, color=["clone", "sample"], palette={"A": "red"}, cmap="Blues", legend=False, tree_width=0.4, show=False
    )
    figure.canvas.draw()
    parts = sp.pl.parts(figure)
    colours = [to_hex(row[0]) for row in parts["clone"].images[0].get_array()]
    assert colours.count("#ff0000") == (tumour.obs["clone"] == "A").sum()
    assert to_hex(parts["matrix"].images[0].to_rgba(11)) == to_hex(plt.colormaps["Blues"](1.0))
    assert not parts["legend"].artists
    assert parts["tree"].bbox.width / figure.axes[0].bbox.width == pytest.approx(0.4)

    bars = sp.pl.clone_shares(tumour, "sample", palette="Set2", show=False).axes[0].patches
    assert to_hex(bars[0].get_facecolor()) == to_hex(plt.colormaps["Set2"](0))
    assert to_hex(bars[-1].get_facecolor()) == "#b0b0b0"


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"color": "clone", "palette": {"Z": "red"}}, "but the labels are"),
        ({"color": "clone", "palette": ["red"]}, "has 1 colours"),
        ({"color": "clone", "palette": {"A": "reddish"}}, "no colour"),
        ({"palette": "Set2"}, "none are shown"),
        ({"cmap": "Bluish"}, "no colour map"),
        ({"region": "8:130-120Mb"}, "No bin lies"),
        ({"region": "99"}, "not understood"),
        ({"region": "8q99", "genome": "hg19"}, "no band q99"),
        ({"highlight": "MYC"}, "among the `genes`"),
        ({"highlight": "MYK", "genes": GENES}, "but the `genes` are like"),
        ({"genome": "hg19"}, "bands of a `region`"),
    ],
)
def test_bad_arguments_are_refused(tumour, options, problem):
    with pytest.raises(sp.InputError, match=problem):
        sp.pl.heatmap(tumour, show=False, **options)


def test_samples_and_clones_share_no_colour_and_normal_is_grey(tumour):
    adata = tumour[:60].copy()
    adata.obs["library"] = [f"library {number % 30}" for number in range(59)] + ["normal"]
    colours = palette_of(adata, "library")
    assert colours.pop("normal") == "#b0b0b0"
    assert len(set(colours.values()) - set(category_colours(20))) == 30


@pytest.mark.parametrize(
    ("region", "limits"),
    [
        ("8:100-140Mb", (100, 140)),
        ("chr8: 100,000,000 - 140,000,000", (100, 140)),
        ("8:100000kb-140.5M", (100, 140.5)),
        ("8q23-q24.1", (106.2, 127.3)),
        ("MYC", (123.748, 133.754)),
    ],
)
def test_a_region_shows_its_own_bins_on_an_axis_in_megabases(tumour, region, limits):
    figure = sp.pl.heatmap(tumour, tree=False, region=region, genome="hg19", genes=GENES, show=False)
    matrix = sp.pl.parts(figure)["matrix"]
    assert matrix.get_xlim() == pytest.approx(limits, abs=0.001)
    var = tumour.var
    middle = 1e6 * np.mean(limits)
    states = tumour[:, (var["chr"] == "8") & (var["start"] <= middle + 1e4) & (var["end"] >= middle + 1e4)].X[:, 0]
    image = matrix.images[0].get_array()
    assert np.array_equal(image[:, image.shape[1] // 2 + 4], np.minimum(states, 11))
    assert sp.pl.genome_x(figure, "chr8", 125e6) == 125
    assert sp.pl.parts(figure)["bands"].texts


def test_genes_are_marked_where_the_user_would_draw(tumour):
    figure = sp.pl.profile(tumour, clone="A", genes=GENES, highlight="TP53", show=False)
    [mark] = [text for text in figure.axes[0].texts if isinstance(text, Annotation)]
    assert mark.get_text() == "TP53"
    assert mark.xy[0] == pytest.approx(sp.pl.genome_x(figure, "17", 7_581_294))
    var = tumour.var
    before = (var["end"] - var["start"] + 1)[var["chr"].astype(int) < 17].sum()
    assert mark.xy[0] == pytest.approx((before + 7_581_294) / (var["end"] - var["start"] + 1).sum())


def lines_of(events, most, highlight=None):
    table = sp.Tree([-1, 0], events=pd.DataFrame(events).assign(node=1)).events
    return [label.text for label in branch_labels(with_highlights(table, highlight), most)[1]]


def test_drivers_come_first_and_the_users_choice_before_them():
    events = {"kind": "snv", "name": ["FAT3", "TDRP", "KRAS", "TP53_chr17", "EYS"], "support": [1, 1, 0.95, 0.9, 1]}
    assert lines_of(events, 2) == ["KRAS", "TP53_chr17", "and 3 more"]
    assert lines_of(events, 2, "EYS") == ["KRAS", "EYS", "and 3 more"]
    with pytest.warns(sp.ScphyloWarning, match="No event matches 'MYC'"):
        lines_of(events, 2, ["MYC"])


def test_places_and_genes_of_copy_changes_can_be_chosen():
    events = {
        "kind": "loss",
        "name": "",
        "change": -1,
        "chr": ["1", "17", "8"],
        "start": 1,
        "end": [2e8, 1e7, 1e7],
        "band": ["1", "17p13.1-p12", "8q24.2"],
        "genes": ["", "", "A1, A2, A3, MYC"],
    }
    assert lines_of(events, 1) == ["-1 chr1", "and 2 more"]
    assert lines_of(events, 1, "17p") == ["-1 17p13.1-p12", "and 2 more"]
    assert lines_of(events, 1, "MYC") == ["-1 8q24.2 (MYC)", "and 2 more"]


def test_an_event_of_both_haplotypes_is_named_once():
    events = {"kind": "gain", "name": "", "change": [2, 1, 1], "allele": ["", "A", "B"], "chr": "8", "band": "8q"}
    assert lines_of(events, 4) == ["+1A +1B 8q"]


def test_plain_text_is_listed_with_its_numbers_in_order(tumour):
    adata = tumour[:4].copy()
    adata.obs["passage"] = ["X10", "X2", None, "X2"]
    [legend, _] = sp.pl.parts(sp.pl.heatmap(adata, color="passage", show=False))["legend"].artists
    assert [text.get_text() for text in legend.get_texts()] == ["X2", "X10", "none"]


def test_chromosomes_are_named_on_axes_that_share_their_ticks(tumour):
    figure, (upper, lower) = plt.subplots(2, sharex=True)
    for ax in (upper, lower):
        sp.pl.profile(tumour, clone="A", ax=ax)
    figure.canvas.draw()
    assert "1" in [label.get_text() for label in lower.get_xticklabels()]
