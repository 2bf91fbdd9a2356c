import os
import re
import sys
from importlib import metadata
from xml.etree.ElementTree import parse

import ete3
import matplotlib.colors
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import scphylo as sp
from support.data import cn, unchanged


def words(path):
    return [element.text for element in parse(path).iter("{http://www.w3.org/2000/svg}text")]


def share_in(picture, colour):
    pixels = np.asarray(picture.convert("RGB"), float) / 255
    return (np.abs(pixels - matplotlib.colors.to_rgb(colour)).max(axis=2) < 0.1).mean()


@pytest.mark.parametrize("mode", ["rectangular", "circular"])
def test_clones_and_states_show_in_their_colours(fitted, tmp_path, monkeypatch, mode):
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    monkeypatch.delenv("DISPLAY", raising=False)
    with unchanged(fitted):
        sp.pl.ete3(fitted, color="clone", mode=mode, copy_number=True, width=900, save=tmp_path / "tree.png")
    with Image.open(tmp_path / "tree.png") as picture:
        assert picture.width == 900
        assert min(share_in(picture, colour) for colour in fitted.uns["clone_colors"]) > 2e-4
        assert share_in(picture, "#cccccc") > 0.03


def test_collapsed_clones_with_their_events(fitted, tmp_path):
    figure = sp.pl.ete3(fitted, collapse=True, title="Patient 1", save=tmp_path / "tree.svg", show=False)
    found = words(tmp_path / "tree.svg")
    sizes = fitted.obs["clone"].value_counts()
    assert {"Patient 1", "copy gain", *(f"{clone} ({size} cells)" for clone, size in sizes.items())} <= set(found)
    assert any(word.startswith("+1 chr") for word in found)
    assert figure.axes[0].images[0].get_array().std() > 0


def test_names_stay_text_and_users_styles_are_used(tmp_path):
    def layout(node):
        if node.is_leaf():
            ete3.add_face_to_node(ete3.TextFace(f"mine {len(node.name)}"), node, 5, position="aligned")

    names = ["<b>&x", "it's (1):é", "$a$"]
    style = ete3.TreeStyle()
    style.title.add_face(ete3.TextFace("my title"), 0)
    sp.pl.ete3(sp.Tree([-1, 0], names, [0, 1, 1]), tree_style=style, layout=layout, save=tmp_path / "tree.svg")
    assert {*names, "mine 5", "my title"} <= set(words(tmp_path / "tree.svg"))
    assert not style.legend


def test_a_deep_tree_as_pdf_and_one_too_deep(tmp_path):
    def comb(depth):
        return sp.Tree(np.arange(depth) - 1, [f"c{i}" for i in range(depth)], np.arange(depth))

    sp.pl.ete3(comb(400), save=tmp_path / "tree.pdf")
    whole = (tmp_path / "tree.pdf").read_bytes()
    assert whole.startswith(b"%PDF")
    assert whole.rstrip().endswith(b"%%EOF")
    with pytest.raises(sp.InputError, match="collapse"):
        sp.pl.ete3(comb(5000))


@pytest.mark.parametrize(
    ("layout", "cause"), [(lambda node: 1 / 0, "ZeroDivisionError"), (lambda node: os._exit(134), "exit code 134")]
)
def test_a_failure_spares_the_caller_and_the_old_file(tumour, tmp_path, layout, cause):
    (tmp_path / "tree.png").write_text("old")
    with pytest.raises(sp.InputError, match=cause):
        sp.pl.ete3(tumour, layout=layout, save=tmp_path / "tree.png")
    assert (tmp_path / "tree.png").read_text() == "old"


def test_without_qt_it_says_what_to_install(tumour, tmp_path, monkeypatch):
    (tmp_path / "PyQt5.py").write_text("raise ImportError('libGL.so.1: cannot open shared object file')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match=r"libgl1.*libGL\.so"):
        sp.pl.ete3(tumour)
    monkeypatch.setitem(sys.modules, "PyQt5", None)
    with pytest.raises(sp.InputError, match="pip install PyQt5"):
        sp.pl.ete3(tumour)


def test_a_crash_at_the_start_of_qt_names_its_version(tumour, tmp_path, monkeypatch):
    crash = "import os, ete3\nete3.Tree.render = lambda *args, **kwargs: os.abort()\n"
    (tmp_path / "sitecustomize.py").write_text(crash)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(sp.InputError, match=f"could not start .PyQt5 {metadata.version('PyQt5')},") as raised:
        sp.pl.ete3(tumour)
    assert "collapse" not in str(raised.value)


@pytest.mark.parametrize(("width", "millimetres"), [("180mm", 180), ("3.5in", 88.9), (900, 76.2)])
def test_vector_files_have_the_width_asked_for_and_no_bitmap(fitted, tmp_path, width, millimetres):
    for name in ("tree.pdf", "tree.svg"):
        sp.pl.ete3(fitted, collapse=True, copy_number=True, width=width, save=tmp_path / name)
    pdf = (tmp_path / "tree.pdf").read_bytes()
    points = float(re.search(rb"/MediaBox \[0 0 ([\d.]+)", pdf)[1])
    assert points / 72 * 25.4 == pytest.approx(millimetres, abs=0.4)
    assert b"/Subtype /Image" not in pdf
    svg = parse(tmp_path / "tree.svg")
    assert float(svg.getroot().get("width").removesuffix("mm")) == pytest.approx(millimetres, abs=0.1)
    assert not list(svg.iter("{http://www.w3.org/2000/svg}image"))
    assert "17" in words(tmp_path / "tree.svg")


def test_variants_are_named_under_their_columns(tmp_path):
    snvs = sp.datasets.panel(20, n_sites=6)
    sp.pl.ete3(snvs, tree="truth", copy_number=True, events=False, save=tmp_path / "tree.svg")
    assert set(snvs.var_names) <= set(words(tmp_path / "tree.svg"))


def test_a_copy_neutral_loss_of_a_haplotype_shows(tmp_path):
    adata = cn(np.full((4, 6), 2), A=np.tile([1, 1, 1, 2, 2, 2], (4, 1)), B=np.tile([1, 1, 1, 0, 0, 0], (4, 1)))
    tree = sp.Tree([-1], adata.obs_names, [0] * 4)
    sp.pl.ete3(adata, tree=tree, copy_number=True, legend=False, width=600, save=tmp_path / "tree.png")
    with Image.open(tmp_path / "tree.png") as picture:
        assert share_in(picture, "#1b7837") > 0.05


def test_no_small_clade_floats_as_a_dot_around_a_circle(tmp_path):
    cells = [f"c{number}" for number in range(2000)]
    tree = sp.Tree([-1, 0, 0], cells, [1] * 4 + [2] * 1996, lengths=[0, 0.1, 1])
    sp.pl.ete3(tree, mode="circular", lengths=True, width=1000, save=tmp_path / "tree.png")
    with Image.open(tmp_path / "tree.png") as picture:
        # The scale bar lies below the circle.
        is_inked = np.asarray(picture.convert("L"))[: picture.width - 20] < 240
    assert ndimage.label(is_inked, np.ones((3, 3)))[1] == 1
