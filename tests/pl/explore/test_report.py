"""The report, as a browser shows it to its reader."""

import re

import anndata
import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from scphylo.cli import main
from scphylo_core.runtime.progress import notify
from scphylo_pl._parts.events import branch_labels, text_with_doubt
from scphylo_pl._report.messages import in_plain_words
from scphylo_pl._report.sentences import describe_misfits
from support.data import cn

INPUTS = {
    "states": lambda: sp.datasets.tumour(80, n_bins=400, n_clones=3),
    "counts": lambda: sp.sim.read_counts(40),
    "haplotypes": lambda: sp.datasets.tumour_reads(60),
    "panel": lambda: sp.datasets.panel(300, n_sites=8),
}


def sections(page):
    return {one.get_attribute("id"): one.inner_text() for one in page.locator("section").all()}


def clone_rows(page):
    """The table of clones, by the headings of its columns."""
    table = page.locator("#clones table")
    heading, *rows = [row.locator("th, td").all_inner_texts() for row in table.locator("tr").all()]
    return pd.DataFrame(rows, columns=heading).set_index("Clone")


def report_of(viewer, adata, tmp_path, **options):
    sp.pl.report(adata, save=tmp_path / "report.html", **options)
    return viewer(tmp_path / "report.html").page


@pytest.mark.slow
@pytest.mark.filterwarnings("default::scphylo_core.runtime.errors.ScphyloWarning")
@pytest.mark.parametrize("kind", INPUTS)
def test_each_kind_of_report_agrees_with_the_terminal_and_the_files(kind, viewer, tmp_path, capsys):
    simulated = INPUTS[kind]()
    kept_layers = {"haplotypes": ("alleleA", "alleleB"), "panel": ("alt", "total")}.get(kind, ())
    layers = {name: simulated.layers[name] for name in kept_layers}
    measured = anndata.AnnData(simulated.X, obs=simulated.obs[[]], var=simulated.var, layers=layers)
    measured.obs["sample"] = np.resize(["<i>first", "second"], measured.n_obs)
    with anndata.settings.override(allow_write_nullable_strings=True):
        measured.write_h5ad(tmp_path / "input.h5ad")
    assert main(["run", str(tmp_path / "input.h5ad"), "-o", str(tmp_path / "out")]) == 0
    said = capsys.readouterr().out
    shown = viewer(tmp_path / "out" / "report.html")
    page = shown.page

    told = sections(page)
    panel_parts = ["variants"] if kind == "panel" else []
    assert list(told) == ["summary", "clones", *panel_parts, "shares", "cells", "quality", "methods", "files"]
    text = page.inner_text("body")
    assert not re.search(r"`|\bsp\.|\w=|obs\b|layers|_probability", text)
    assert str(tmp_path) not in text
    assert "<i>first" in told["shares"]
    assert page.locator("i").count() == 0
    assert page.locator("img").evaluate_all("images => images.every(image => image.naturalWidth > 100)")
    assert all(path.name in told["files"] for path in (tmp_path / "out").iterdir() if path.suffix != ".html")
    assert ("called copy numbers" in told["quality"]) == (kind in ("counts", "haplotypes"))
    assert ("CHISEL" in told["methods"]) == (kind == "haplotypes")

    rows = clone_rows(page)
    for clone, size in pd.read_csv(tmp_path / "out" / "clones.csv")["clone_id"].value_counts().items():
        n_singlets = int(rows.loc[clone, "Cells"].split()[0])
        n_doublets = int(rows.loc[clone].get("Doublets", 0))
        assert n_singlets + n_doublets == size
        assert f"{clone} ({n_singlets})" in said
        assert shown.search(f"clone {clone}").startswith(f"Found clone {clone}, with {n_singlets} cell")


def test_the_table_gives_parents_ploidies_and_all_events(viewer, tmp_path):
    states = np.full((60, 400), 2)
    states[:, :20] = 4
    for chromosome in range(1, 10):
        states[:25, 40 * chromosome : 40 * chromosome + 20] = 3
    adata = cn(states, [str(1 + column // 40) for column in range(400)])
    sp.run(adata)
    page = report_of(viewer, adata, tmp_path)
    rows = clone_rows(page)
    assert rows.loc["B", ["Parent", "Cells", "Ploidy"]].tolist() == ["A", "25 (41.7%)", f"{states[0].mean():.2f}"]
    assert rows.loc["B", "Its own events"].count("+1") == 6
    page.get_by_text("and 3 more").click()
    assert clone_rows(page).loc["B", "Its own events"].count("+1") == 9


def test_only_the_checks_that_ran_are_in_the_methods(viewer, tumour, tmp_path):
    tumour.obs["quality"] = [0.1] * 2 + [0.9] * (tumour.n_obs - 2)
    sp.run(tumour, genome="hg38")
    told = sections(report_of(viewer, tumour, tmp_path))
    assert "a score below 0.75" in told["methods"]
    assert "contaminated" not in told["methods"]
    assert re.search("could not run.*contaminated", told["quality"])
    for words in (sp.__version__, "hg38", "doi:10.24072/pcjournal.292"):
        assert words in told["methods"]


def test_a_filters_record_spans_its_calls(viewer, fitted, tmp_path):
    fitted.obs["quality"] = [0.1] + [0.9] * (fitted.n_obs - 1)
    sp.pp.filter_cells(fitted)
    sp.pp.filter_cells(fitted, min_quality=0.05)
    methods = sections(report_of(viewer, fitted, tmp_path))["methods"]
    assert "low quality" in methods
    assert "0.05" not in methods


def test_remarks_reach_the_report_even_if_they_were_not_printed(tumour, monkeypatch):
    monkeypatch.setattr(sp.settings, "progress", False)
    flag_replicating = sp.pp.flag_replicating

    def doubting(adata, **options):
        notify("scphylo: this is in doubt. Give `ploidy=`.")
        flag_replicating(adata, **options)

    monkeypatch.setattr("scphylo_api.pp.flag_replicating", doubting)
    sp.run(tumour)
    page = sp.pl.report(tumour).html
    assert "<li>This is in doubt.</li>" in page
    assert "gave 1 remark" in page


def test_a_panel_says_what_was_looked_for_and_not_found(viewer, tmp_path):
    alt = np.random.default_rng(0).binomial(40, 0.5, (100, 3))
    snvs = anndata.AnnData(np.ones((100, 3), np.int8), layers={"alt": alt, "total": np.full((100, 3), 40)})
    sp.run(snvs)
    told = sections(report_of(viewer, snvs, tmp_path))
    assert "There is one clone" in told["summary"]
    assert "may be inherited" in told["summary"]
    assert told["variants"].count("inherited, or acquired") == 3
    for words in ("at each variant, and none was found", "could not be looked for", "and none were found"):
        assert words in told["variants"]


def test_fitness_and_migrations_are_reported(viewer, fitted, tmp_path):
    fitted.obs["passage"] = np.resize([1, 2, 3], fitted.n_obs)
    fitted.obs["site"] = np.where(fitted.obs["clone"] == "B", "liver", "breast")
    sp.tl.fitness(fitted, "passage")
    sp.tl.seeding(fitted, "site", primary="breast")
    told = sections(report_of(viewer, fitted, tmp_path))
    assert all(f"By {column}" in told["shares"] for column in ("passage", "site"))
    assert all(f"{value:.3g}" in told["fitness"] for value in sp.get.fitness(fitted)["fitness"])
    assert "B\tbreast\tliver" in told["seeding"]
    assert "MACHINA" in told["methods"]

    assert "have changed since" not in told["fitness"] + told["seeding"]
    fitted.obs["clone"] = fitted.obs["clone"].cat.rename_categories({"B": "mine", "normal": "diploid"})
    told = sections(report_of(viewer, fitted, tmp_path))
    assert all("have changed since" in told[part] for part in ("fitness", "seeding"))
    assert "The group “diploid”" in told["summary"]


def test_printing_puts_an_undistorted_figure_in_place_of_the_controls(viewer, fitted, tmp_path):
    page = report_of(viewer, fitted, tmp_path)
    page.pdf()
    page.emulate_media(media="print")
    assert not page.locator("#search").is_visible()
    figure = page.locator("#printed")
    box = figure.bounding_box()
    assert figure.evaluate("canvas => canvas.width") == 2000
    assert box["height"] / box["width"] == pytest.approx(figure.evaluate("canvas => canvas.height") / 2000, abs=0.01)


def test_folded_lists_are_printed(viewer, fitted, tmp_path):
    fitted.obs["sample"] = np.resize(list("abcdef"), fitted.n_obs)
    page = report_of(viewer, fitted, tmp_path)
    folded_entry = page.locator("#clones details li").first
    assert not folded_entry.evaluate("entry => entry.checkVisibility()")
    page.emulate_media(media="print")
    assert folded_entry.evaluate("entry => entry.checkVisibility()")


def test_cells_without_a_clone_are_not_counted_again_as_misfits(fitted):
    fitted.obs["clone_probability"] = 1.0
    fitted.obs.loc[fitted.obs_names[:3], "clone_probability"] = 0.0
    fitted.obs.loc[fitted.obs_names[:2], "clone"] = np.nan
    assert describe_misfits(fitted, "clone").startswith("For 1 of")


@pytest.mark.parametrize(
    ("message", "plain"),
    [
        ("/home/my data/cells.h5: 3/4 of the calls are odd. See `X`.", "cells.h5: 3/4 of the calls are odd."),
        (r"C:\Users\me\cells.csv: A/B is odd.", "cells.csv: A/B is odd."),
        ("The GC of /refs/hg38.fa is unused. Drop it (--genome).", "The GC of hg38.fa is unused."),
        ("`obs['my_clone']` was in use.", "“my_clone” was in use."),
        ("`n_clones` (--n-clones) has no effect.", "“n clones” has no effect."),
        ("The clones A / B are alike: 0.5 each. Take care.", "The clones A / B are alike: 0.5 each. Take care."),
    ],
)
def test_messages_lose_their_folders_and_their_code(message, plain):
    assert in_plain_words(message) == plain


def test_a_doubtful_support_is_not_rounded_up_to_a_good_one():
    event = {"node": 1, "kind": "gain", "name": "", "chr": "1", "start": 1, "end": 9, "support": 0.898, "change": 1}
    [label] = branch_labels(pd.DataFrame([event]).assign(band="1q"), 1)[1]
    assert text_with_doubt(label) == "+1 1q? 0.89"


def test_a_change_that_a_branch_has_twice_is_named_once():
    event = {"node": 1, "kind": "gain", "name": "", "chr": "1", "start": 1, "end": 9, "support": 1.0, "change": 1}
    events = pd.DataFrame([event, event]).assign(band="1q")
    assert [label.text for label in branch_labels(events, 5)[1]] == ["+1 1q, twice"]
