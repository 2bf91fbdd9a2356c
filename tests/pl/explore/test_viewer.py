"""The viewer, in a real browser."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import scphylo as sp
from scphylo_pl._parts.matrices import STATE_COLOURS
from support.data import unchanged

NEWICK = "((c0:1,c1:1)0.95:2,((c2:1,c3:1)0.5:2,(c4:1,c5:1)1:2)0.99:2);"
GENES = pd.DataFrame({"name": ["ONCO"], "chr": ["2"], "start": [3_200_000], "end": [3_400_000]})


def test_hovering_reads_the_cell_its_tracks_the_place_and_the_state(viewer, small):
    with unchanged(small):
        page = viewer(small, tree=NEWICK, color=["kind", "reads"])
    for row, name in enumerate(page.data["cells"]["names"]):
        for column in (0, 7, 39):
            cell = small.obs.loc[name]
            place = small.var.iloc[column]
            state = small[name].X[0, column]
            assert page.hover(row, column) == [
                name,
                f"kind: {cell['kind']}",
                f"reads: {cell['reads']:,}",
                f"chr{place['chr']}:{place['start']:,}-{place['end']:,}",
                f"copy number: {state if state >= 0 else 'not known'}",
            ]


def test_a_branch_gives_its_cells_support_events_and_profile_against_its_sister(viewer, small):
    page = viewer(small, tree=NEWICK, genes=GENES)
    page.click_branch(page.node_over("c2", "c3", "c4", "c5"))
    assert "4 cells (66.7%)Support 0.99" in page.text("selection")
    assert sorted(page.saved_cells()) == ["c2", "c3", "c4", "c5"]
    (event,) = page.page.locator("#events li").all_text_contents()
    assert "ONCO" in event
    read = "canvas => [...canvas.getContext('2d').getImageData(0, 20, 600, 1).data]"
    for title, states in {"This clade": (2, 1), "Its sister": (4, 2)}.items():
        rgba_bytes = page.page.locator(f"[title='{title}']").evaluate(read)
        pixels = np.reshape(rgba_bytes, (600, 4)) / 255
        in_gain_and_loss = pixels[[150, 375]]
        assert list(map(to_hex, in_gain_and_loss)) == [to_hex(STATE_COLOURS[state]) for state in states]
    page.click_branch(page.node_over("c2", "c3"))
    assert "Support 0.50: this branch is doubtful" in page.text("selection")


def test_zooming_and_panning_go_down_to_one_cell_and_one_bin(viewer, fitted):
    page = viewer(fitted)
    name = page.data["cells"]["names"][70]
    mouse = page.page.mouse
    mouse.click(*page.entry(70, 300))
    for _ in range(3):
        mouse.wheel(0, -300)
    page.page.wait_for_function("JSON.parse(picture.dataset.frame).span[1] < 0.6")
    before = page.frame
    assert before["rows"][0] < 70 < before["rows"][1] < before["rows"][0] + 40
    mouse.down()
    mouse.move(*page.entry(66, 290), steps=3)
    mouse.up()
    assert page.frame["rows"][0] - before["rows"][0] == pytest.approx(4.5, abs=1)
    assert page.frame["span"][0] > before["span"][0]
    page.search(name)
    page.press("ArrowDown", *"+" * 12)
    assert np.diff(page.frame["rows"]) == pytest.approx(1)
    assert np.diff(page.frame["span"]) == pytest.approx(1 / 600, rel=0.2)
    page.press("Escape")
    page.page.click("#reset")
    assert (page.frame["rows"], page.frame["span"]) == ([0, 150], [0, 1])
    page.page.click("#in")
    assert np.diff(page.frame["rows"]) == 75
    assert np.diff(page.frame["span"]) == pytest.approx(0.5)


def test_search_finds_a_cell_a_region_and_a_gene(viewer, small):
    page = viewer(small, tree=NEWICK, genes=GENES)
    assert page.search("c4") == "Found the cell c4."
    assert page.saved_cells() == ["c4"]
    assert page.search("chr2:4.5-9.5Mb") == "Found chr2:4.5-9.5Mb, in 6 bins."
    assert page.frame["span"] == pytest.approx([24 / 40, 30 / 40])
    assert page.search("onco") == "Found ONCO, in 1 bin."
    page.press("z")
    assert "chr2:3,000,001-4,000,000" in page.text("status")
    assert page.search("absent") == 'Nothing is called "absent".'


def test_collapsing_shows_each_clones_median_and_selects_its_cells(viewer, fitted):
    page = viewer(fitted)
    profiles = sp.get.clone_profiles(fitted)
    page.page.check("#collapse")
    assert page.frame["rows"] == [0, len(profiles)]
    for row in range(len(profiles)):
        told = page.hover(row, 300)
        clone = told[1].removeprefix("clone: ")
        assert told[-1] == f"copy number: {profiles.loc[clone].iloc[300]}"
        page.page.mouse.dblclick(*page.entry(row, 300))
        assert set(page.saved_cells()) == set(fitted.obs_names[fitted.obs["clone"] == clone])


def test_the_keyboard_moves_reads_and_selects(viewer, small):
    page = viewer(small, tree=NEWICK)
    names = page.data["cells"]["names"]
    page.press("ArrowDown", *["ArrowDown"] * names.index("c5"), "ArrowRight", "ArrowRight")
    assert page.text("status") == "c5 | chr1:2,000,001-3,000,000 | copy number: 2"
    page.press("Enter", "p", "z")
    assert sorted(page.saved_cells()) == ["c4", "c5"]
    assert np.diff(page.frame["rows"]) == 2
    page.press("Escape", "0")
    assert len(page.saved_cells()) == 6
    page.page.click("summary")
    assert page.page.get_by_text("By keyboard").is_visible()


def test_dragging_with_shift_selects_rows_without_a_tree(viewer, small):
    page = viewer(small, color="kind")
    page.page.keyboard.down("Shift")
    page.hover(1, 3)
    page.page.mouse.down()
    page.hover(3, 3)
    page.page.mouse.up()
    assert page.saved_cells() == ["c1", "c2", "c3"]


def test_the_saved_picture_has_the_colours_of_the_static_plots_a_title_and_a_key(viewer, fitted):
    page = viewer(fitted)
    image = plt.imread(page.download("png"), format="png")

    def colours_in(part):
        return set(map(to_hex, np.unique(part.reshape(-1, 4), axis=0)))

    # The picture has two pixels to each of the page's. Its title takes 28 of those, and the heatmap 620.
    title, picture, key = np.split(image, [2 * 28, 2 * 648])
    clone_colours = set(map(to_hex, fitted.uns["clone_colors"]))
    assert len(colours_in(title)) > 1
    assert clone_colours | {STATE_COLOURS[state] for state in (1, 2, 3)} <= colours_in(picture)
    assert clone_colours | set(STATE_COLOURS) <= colours_in(key)


def test_haplotypes_and_genotypes_are_layers(viewer, small, fitted):
    is_missing = small.X < 0
    small.layers["A"] = np.where(is_missing, -1, small.X - 1)
    small.layers["B"] = np.where(is_missing, -1, 1)
    page = viewer(small, tree=NEWICK)
    page.page.select_option("#layer", "haplotype A")
    assert page.hover(page.data["cells"]["names"].index("c0"), 7)[-1] == "haplotype A: 3"
    snvs = sp.sim.snv_reads(fitted[:40].copy(), n_snvs=8, depth=20)
    sp.tl.siclonefit(snvs)
    page = viewer(snvs)
    for layer, key in {"observed": None, "inferred": "siclonefit"}.items():
        page.page.select_option("#layer", layer)
        for row in range(0, 40, 3):
            name, *_, site, state = page.hover(row, row % 8)
            call = sp.get.genotypes(snvs, key).loc[name, site]
            label, _ = page.data["keys"][layer][call + 1]
            assert state == f"{layer}: {label}"


def test_names_stay_text(viewer, small):
    names = ["</script><script>alert(1)</script>", '"a", b', "<img src=x onerror=alert(1)>", "=1+1", "$data", "<!--é"]
    tree = sp.Tree.from_newick(NEWICK).replace(cells=names)
    small.obs_names = names
    small.obs["<b>"] = pd.Categorical(names)
    page = viewer(small, tree=tree, color="<b>", genes=GENES.assign(name="<i>x"), title=names[0])
    assert page.page.text_content("h1") == names[0]
    for row, name in enumerate(page.data["cells"]["names"]):
        assert page.hover(row, 1)[:2] == [name, f"<b>: {name}"]
    assert set(page.saved_cells()) == {*names, "'=1+1"} - {"=1+1"}
    page.click_branch(page.node_over(*names[2:]))
    assert "<i>x" in page.text("selection")
    assert page.page.locator("img, b, i").count() == 0


def test_a_large_set_is_summarised_and_says_so(viewer, fitted, monkeypatch):
    monkeypatch.setattr("scphylo_pl._explore.content.MOST_VALUES", 40_000)
    page = viewer(fitted)
    names = page.data["cells"]["names"]
    assert "one cell in 3" in page.page.text_content(".notice")
    assert page.hover(7, 300)[-1] == f"as in {names[6]}, which stands for it"
    assert sorted(page.saved_cells()) == sorted(fitted.obs_names)


def test_a_notebook_shows_it_inline(visit, small, tmp_path):
    (tmp_path / "cell.html").write_text(sp.pl.explore(small, tree=NEWICK)._repr_html_(), encoding="utf-8")
    frame = visit(tmp_path / "cell.html").frame_locator("iframe")
    assert '"rows":[0,6]' in frame.locator("#picture[data-frame]").get_attribute("data-frame")


def test_a_wrong_suffix_is_refused(small, tmp_path):
    with pytest.raises(sp.InputError, match=r"must end in \.html"):
        sp.pl.explore(small, save=tmp_path / "page.png")
    assert not list(tmp_path.iterdir())
