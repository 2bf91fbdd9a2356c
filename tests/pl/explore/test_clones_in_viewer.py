"""Clones, samples, selections and searches in the viewer, in a real browser."""

import anndata
import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from support.data import cn

NEWICK = "((c0:1,c1:1)0.95:2,((c2:1,c3:1)0.5:2,(c4:1,c5:1)1:2)0.99:2);"


@pytest.fixture
def sampled(fitted):
    fitted.obs["sample"] = pd.Categorical(np.resize(["liver", "lung", "lung"], fitted.n_obs))
    return fitted


@pytest.fixture
def panel():
    snvs = sp.datasets.panel(300, n_sites=8)
    snvs.var["name"] = [
        "FLT3 p.A", "NPM1 p.B", "FLT3-ITD", "TET2 p.C", "IDH1 p.D", "FLT3 p.E", "KRAS p.F", "WT1 p.G"
    ]  # fmt: skip
    snvs.var["chr"] = ["13", "5", "13", "4", "2", "13", "12", "11"]
    snvs.var["pos"] = np.arange(1, 9) * 1000
    sp.tl.panel_tree(snvs)
    snvs.obs.loc[snvs.obs_names[:5], "panel_tree_doublet"] = 0.9
    return snvs


def cells_of(adata, column, label):
    return set(adata.obs_names[adata.obs[column] == label])


def test_a_clone_is_selected_by_its_bar_its_key_or_its_name_and_counted_by_sample(viewer, sampled):
    page = viewer(sampled)
    cells = cells_of(sampled, "clone", "B")
    n_in_liver = len(cells & cells_of(sampled, "sample", "liver"))
    row = page.data["cells"]["names"].index(min(cells))
    ways = [
        lambda: page.click_track(0, row),
        lambda: page.page.locator("#key").get_by_role("button", name=f"B ({len(cells)})", exact=True).click(),
        lambda: page.search("B"),
        lambda: page.search("clone b"),
    ]
    for select in ways:
        page.press("Escape")
        assert page.text("csv") == "Save all 150 cells"
        select()
        assert page.text("selection").startswith(f"clone B: {len(cells)} cells")
        assert f"liver ({n_in_liver})" in page.text("selection")
        assert page.page.locator("#events li").count() > 0
        assert page.text("csv") == f"Save the selected {len(cells)} cells"

    with page.page.expect_download() as started:
        page.page.click("#csv")
    assert started.value.suggested_filename == "clone_B_cells.csv"
    saved = page.saved_table().set_index("cell_id")
    assert set(saved.index) == cells
    assert saved[["clone", "sample"]].equals(sampled.obs.loc[saved.index, ["clone", "sample"]].astype(str))


def test_a_sample_is_found_and_described_by_clone(viewer, sampled):
    page = viewer(sampled)
    assert page.search("liver") == "Found sample liver, with 50 cells."
    assert set(page.saved_cells()) == cells_of(sampled, "sample", "liver")
    n_of_a = len(cells_of(sampled, "sample", "liver") & cells_of(sampled, "clone", "A"))
    assert f"A ({n_of_a})" in page.text("selection")


def test_a_selection_survives_clicks_zooming_and_collapsing(viewer, small):
    page = viewer(small, tree=NEWICK, color="kind")
    page.click_branch(page.node_over("c4", "c5"))
    page.page.mouse.click(*page.entry(page.data["cells"]["names"].index("c0"), 3))
    page.page.mouse.click(*page.entry(2, 3), button="right")
    page.page.click("#in")
    first, last = page.frame["rows"]
    assert all(first <= page.data["cells"]["names"].index(cell) < last for cell in ("c4", "c5"))
    for is_collapsed in (True, False):
        page.page.set_checked("#collapse", is_collapsed)
        assert sorted(page.saved_cells()) == ["c4", "c5"]


def test_events_and_differences_lead_to_their_places(viewer, small):
    page = viewer(small, tree=NEWICK, color="kind")
    page.click_branch(page.node_over("c4", "c5"))
    assert "2 cells, of kind y (2)" in page.text("selection")
    assert page.page.locator("#differences li").all_text_contents() == ["chr2:12.0-20.0 Mb: 3 against 2"]
    for link in ("#differences button", "#events button"):
        page.page.click("#reset")
        page.page.click(link)
        assert page.frame["mark"]["columns"] == list(range(32, 40))
        assert page.frame["span"] == pytest.approx([32 / 40, 1])


def test_the_keys_act_on_the_cell_that_was_found(viewer, fitted):
    page = viewer(fitted)
    names = page.data["cells"]["names"]
    page.search(names[70])
    page.page.keyboard.press("ArrowDown")
    assert page.text("status").startswith(f"{names[71]} | ")


def test_places_are_found_however_they_are_typed(viewer):
    adata = cn(np.full((4, 226), 2), ["8"] * 145 + ["17"] * 81)
    page = viewer(adata, genome="hg38")
    columns = page.data["columns"]
    # Each place's chromosome, and the megabases of its first and its last bin.
    places = {
        "8q24": ("8", 116, 145),
        "17p": ("17", 0, 26),
        "chr8q21-24": ("8", 72, 145),
        "17:500kb-2Mb": ("17", 0, 2),
        "chr8: 120-130 Mb": ("8", 119, 130),
        "8 120,000,001..130,000,000": ("8", 120, 130),
        "chr17": ("17", 0, 81),
    }
    for query, place in places.items():
        assert page.search(query).startswith(f"Found {query}, in ")
        first, *_, last = page.frame["mark"]["columns"]
        assert (columns["chr"][first], columns["start"][first] // 10**6, columns["end"][last] // 10**6) == place
    assert "knows no arms or bands" in viewer(adata).search("8q24")


def test_a_search_gives_all_matches_and_what_was_removed(viewer, tumour):
    tumour.obs["quality"] = [0.1] + [0.9] * (tumour.n_obs - 1)
    removed = tumour.obs_names[0]
    sp.pp.filter_cells(tumour)
    page = viewer(tumour, tree=False)
    assert page.search(removed) == f"Found the cell {removed}, which was removed: low quality."
    page.search("cell1")
    wanted = [name for name in tumour.obs_names if "cell1" in name]
    assert sorted(page.saved_cells()) == wanted
    page.page.locator("#matches button", has_text=wanted[-1]).click()
    assert page.saved_cells() == wanted[-1:]

    # Joining leaves only fragments of the filter's record.
    joined = anndata.concat([tumour[:40], tumour[40:]], merge="same", uns_merge="first")
    assert viewer(joined, tree=False).search(removed).startswith("Nothing is called")


def test_all_variants_of_a_gene_are_marked_and_doublets_are_counted_apart(viewer, panel):
    page = viewer(panel)
    names = page.data["columns"]["names"]
    for query in ("FLT3", "chr13"):
        assert page.search(query).startswith(f"Found {query}, in 3 variants.")
        assert {names[column] for column in page.frame["mark"]["columns"]} == {"FLT3 p.A", "FLT3-ITD", "FLT3 p.E"}

    is_doublet = panel.obs["panel_tree_doublet"] > 0.5
    assert page.text("csv") == f"Save all {(~is_doublet).sum()} cells and {is_doublet.sum()} doublets"
    saved = page.saved_table().set_index("cell_id")
    assert set(saved.index[saved["likely_doublet"] == "true"]) == set(panel.obs_names[is_doublet])


def test_the_line_follows_the_haplotype_and_explains_white_cells(viewer, small):
    small.layers["A"] = np.where(small.X < 0, -1, small.X - 1)
    small.layers["B"] = np.where(small.X < 0, -1, 1)
    page = viewer(small, tree=NEWICK)
    page.hover(page.data["cells"]["names"].index("c0"), 7)
    page.page.select_option("#layer", "haplotype A")
    assert page.text("status").endswith("haplotype A: 3")
    assert "haplotypes not told apart" in page.text("key")


def test_it_is_readable_in_half_a_laptops_screen(viewer, sampled):
    page = viewer(sampled)
    page.page.set_viewport_size({"width": 683, "height": 720})
    page.page.wait_for_function("picture.clientWidth > 640 && picture.width === picture.clientWidth")
    assert page.frame["width"] > 400
    assert page.hover(3, 300)[-1].startswith("copy number: ")
    assert page.page.evaluate("(line => line.scrollHeight <= line.clientHeight)(document.getElementById('status'))")
    assert page.page.evaluate("document.documentElement.scrollWidth <= 683")


def test_a_report_in_a_notebook_answers_searches_and_saves(visit, sampled, tmp_path):
    (tmp_path / "cell.html").write_text(sp.pl.report(sampled)._repr_html_(), encoding="utf-8")
    page = visit(tmp_path / "cell.html")
    frame = page.frame_locator("iframe")
    frame.locator("#picture[data-frame]").wait_for()
    frame.get_by_role("link", name="Every cell").click()
    frame.locator("#search").fill("clone A")
    frame.locator("#search").press("Enter")
    with page.expect_download() as started:
        frame.locator("#csv").click()
    assert set(pd.read_csv(started.value.path())["cell_id"]) == cells_of(sampled, "clone", "A")
