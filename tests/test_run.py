"""`sp.run` and `sp.pl.report`, and that the command gives the same as they do."""

import re
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from scphylo.cli import main
from support.data import cn, contents, unchanged

INPUTS = {
    "states": lambda: sp.datasets.tumour(80, n_clones=3, n_bins=400),
    "counts": lambda: sp.sim.read_counts(60, bin_size=5_000_000),
    "counts with SNPs": lambda: sp.datasets.tumour_reads(80),
    "panel": lambda: sp.datasets.panel(80, n_sites=12),
}


def as_measured(kind):
    """A simulated input without the simulator's truth."""
    simulated = INPUTS[kind]()
    kept_layers = {"counts with SNPs": ("alleleA", "alleleB"), "panel": ("alt", "total")}.get(kind, ())
    layers = {name: simulated.layers[name] for name in kept_layers}
    return anndata.AnnData(simulated.X, obs=simulated.obs[[]], var=simulated.var, layers=layers)


def sections_of(html):
    return dict(re.findall(r"<section[^>]*>\s*<h2>(.*?)</h2>(.*?)</section>", html, re.DOTALL))


@pytest.mark.filterwarnings("default::scphylo_core.runtime.errors.ScphyloWarning")
@pytest.mark.parametrize(
    ("kind", "tools"),
    [
        ("states", {"flag_replicating", "filter_cells", "sitka", "clones", "ancestral_profiles"}),
        ("counts", {"call_cn", "flag_replicating", "filter_cells", "sitka", "clones", "ancestral_profiles"}),
        ("counts with SNPs", {"chisel", "flag_replicating", "filter_cells", "sitka", "clones", "ancestral_profiles"}),
        ("panel", {"filter_variants", "siclonefit"}),
    ],
)
def test_run_gives_the_clones_and_the_report_of_the_command(kind, tools, tmp_path):
    with anndata.settings.override(allow_write_nullable_strings=True):
        as_measured(kind).write_h5ad(tmp_path / "input.h5ad")
    assert main(["run", str(tmp_path / "input.h5ad"), "-o", str(tmp_path / "out"), "--rng", "3"]) == 0
    written = pd.read_csv(tmp_path / "out/clones.csv", index_col="cell_id")["clone_id"]

    adata = anndata.read_h5ad(tmp_path / "input.h5ad")
    assert sp.run(adata, rng=3) is None
    clones = adata.obs["siclonefit_clone" if kind == "panel" else "clone"]
    assert clones.nunique() > 1
    assert clones.astype(object).fillna("").to_dict() == written.fillna("").to_dict()
    assert {adata.uns[key]["tool"] for key in sp.plugin.stored_keys(adata)} == tools | {"run"}

    from_python = sections_of(sp.pl.report(adata).html)
    from_command = sections_of((tmp_path / "out/report.html").read_text())
    assert [*from_python, "The files beside this page"] == list(from_command)
    assert all(from_python[title] == from_command[title] for title in ("Summary", "Clones", "Methods"))
    assert "Zafar" not in from_python["Methods"]


def test_a_late_failure_leaves_the_data_as_they_were(tumour):
    tumour.obs["quality"] = [0.1] * 5 + [0.9] * 75
    with unchanged(tumour), pytest.raises(sp.InputError, match="at most"):
        sp.run(tumour, n_clones=500)
    assert tumour.n_obs == 80


def test_a_copy_shares_nothing_and_a_view_spares_its_parent(tumour):
    with unchanged(tumour):
        analysed = sp.run(tumour, copy=True)
        analysed.X[:] = 0
        view = tumour[:60]
        sp.run(view)
    assert "clone" in analysed.obs
    assert "clone" in view.obs


def test_the_users_own_entries_are_kept(tumour):
    tumour.obsm["embedding"] = np.arange(160).reshape(80, 2)
    tumour.obsp["neighbours"] = np.eye(80)
    tumour.uns["note"] = {"by": "me"}
    tumour.raw = tumour
    before = contents(tumour.X)
    sp.run(tumour)
    assert contents(tumour.X) == contents(tumour.raw.X) == before
    assert tumour.obsm["embedding"][-1, -1] == 159
    assert tumour.obsp["neighbours"].shape == (80, 80)
    assert tumour.uns["note"] == {"by": "me"}


def test_on_step_sees_the_cells_before_they_are_filtered(tumour):
    tumour.obs["quality"] = [0.1] * 5 + [0.9] * 75
    n_cells = {}
    sp.run(tumour, on_step=lambda step, adata: n_cells.update({step: adata.n_obs}))
    assert n_cells["flag_replicating"] == 80
    assert n_cells["filter_cells"] == n_cells["clones"] == tumour.n_obs == 75


def test_options_that_do_not_apply_are_named(tumour):
    with unchanged(tumour), pytest.raises(sp.InputError, match=r"`ploidy`.*called copy numbers"):
        sp.run(tumour, ploidy=2)
    with unchanged(tumour), pytest.raises(sp.InputError, match="neither a file of bands nor a known genome"):
        sp.run(tumour, genome="hg99")
    with pytest.warns(sp.ScphyloWarning, match="`n_clones` has no effect"):
        sp.run(as_measured("panel"), n_clones=2)


def test_the_report_lists_the_warnings_of_the_run_even_if_they_were_silenced(tumour):
    tumour.obs["clone"] = "<mine>"
    with pytest.warns(sp.ScphyloWarning, match="was in use"):
        sp.run(tumour, copy=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sp.run(tumour)
    listed = sections_of(sp.pl.report(tumour, warnings=["<one more>"]).html)["Quality"]
    assert "was in use" in listed
    assert "&lt;one more&gt;" in listed


def test_the_report_does_not_vouch_for_results_that_run_did_not_make(tumour):
    sp.run(tumour, genome="hg38")
    sections = sections_of(sp.pl.report(tumour).html)
    assert "There were none" in sections["Quality"]
    assert re.search(r"\d[pq]\d", sections["Clones"])

    sp.tl.sitka(tumour, preset="cell")
    assert "not recorded" in sections_of(sp.pl.report(tumour).html)["Quality"]


def test_the_report_needs_a_tree_and_a_name_for_a_page(fitted, tmp_path):
    with pytest.raises(sp.InputError, match=r"sp\.run"):
        sp.pl.report(as_measured("states"))
    with pytest.raises(sp.InputError, match=r"\.html"):
        sp.pl.report(fitted, save=tmp_path / "report.pdf")
    with pytest.raises(sp.InputError, match="has no clones"):
        sp.pl.report(fitted, key="sitka")


class FilteredError(Exception):
    """Ends a run once its cells are filtered, and carries the data."""


def filtered(adata, **options):
    """The data as `sp.run` hands them to the tree."""

    def stop(step, draft):
        if step in ("filter_cells", "keep_all_cells", "filter_variants"):
            raise FilteredError(draft)

    with pytest.raises(FilteredError) as stopped:
        sp.run(adata, on_step=stop, **options)
    return stopped.value.args[0]


@pytest.mark.parametrize(
    ("options", "n_kept"),
    [
        ({}, 76),
        ({"min_quality": 0.4}, 77),
        ({"min_quality": None}, 78),
        ({"keep_replicating": True}, 77),
        ({"keep_all_cells": True}, 80),
    ],
)
def test_the_filter_of_cells_can_be_loosened(tumour, options, n_kept):
    tumour.obs["quality"] = [0.1, 0.5] + [0.9] * 78
    tumour.obs["is_s_phase"] = np.arange(80) == 2
    tumour.obs["is_contaminated"] = np.arange(80) == 3
    assert filtered(tumour, **options).n_obs == n_kept


def test_removing_all_cells_names_the_options_of_run(tumour):
    tumour.obs["is_contaminated"] = True
    with unchanged(tumour), pytest.raises(sp.InputError, match=r"80 contaminated\. .*--min-quality.*--keep-all-cells"):
        sp.run(tumour)


@pytest.mark.filterwarnings("ignore:.*like depth ratios")
@pytest.mark.parametrize("kind", ["states", "ratios", "counts", "counts with SNPs"])
def test_a_blacklist_takes_effect_on_any_bins(kind):
    adata = as_measured("states" if kind == "ratios" else kind)
    if kind == "ratios":
        adata.X = adata.X / adata.X.mean(axis=1, keepdims=True)
    kept = filtered(adata, blacklist=adata.var[["chr", "start", "end"]].iloc[[3, 40]])
    assert list(kept.var_names) == list(adata.var_names.delete([3, 40]))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("panel", {"blacklist": "any.bed"}),
        ("panel", {"ploidy": 2}),
        ("panel", {"min_quality": 0.5}),
        ("panel", {"keep_replicating": True}),
        ("panel", {"keep_all_cells": True}),
        ("panel", {"genome": "gc.tsv"}),
        ("states", {"genome": "gc.tsv"}),
        ("states", {"min_quality": 0.5}),
        ("states", {"min_quality": -1}),
        ("states", {"min_quality": 0.5, "keep_all_cells": True}),
    ],
    ids=str,
)
def test_an_option_without_effect_is_named(kind, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    as_measured("states").var[["chr", "start", "end"]].assign(gc=0.4).to_csv("gc.tsv", sep="\t", index=False)
    # The tests turn warnings into errors.
    with pytest.raises((sp.InputError, sp.ScphyloWarning), match=f"`{next(iter(options))}`"):
        sp.run(as_measured(kind), **options)


@pytest.mark.filterwarnings("ignore::scphylo.ScphyloWarning")
@pytest.mark.parametrize("root", [1, 3])
def test_read_counts_are_called_from_the_given_root(root):
    states = np.full((30, 600), root)
    states[10:, 100:160] += 1
    adata = cn(np.random.default_rng(0).poisson(100 * states), list(np.repeat(np.arange(1, 7).astype(str), 100)))
    sp.run(adata, root_copy_number=root)
    np.testing.assert_array_equal(sp.get.copy_number(adata), states)
    assert list(adata.obs["clone"]) == ["normal"] * 10 + ["A"] * 20
    assert list(sp.get.events(adata, "clone")["name"]) == ["2:1-60000000:+1"]
