"""How a panel's result is shown if it has several people, events of regions, or cells without a clone."""

import html
import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from scphylo.cli import main
from scphylo_pl._parts.events import branch_labels
from scphylo_pl._report.sentences import describe_detection_limit
from support.data import real

KEY = "panel_tree"


@pytest.fixture(scope="module")
def _pooled():
    """A donor's 120 cells, a patient's 40 normal and 40 mutant cells, and 50 cells of a sample without reads."""
    donor = [2, 0, 1, 0, 2, 0, 1, 0, 0]
    normal = [0, 2, 0, 1, 0, 2, 1, 0, 0]
    mutant = [0, 2, 0, 1, 0, 2, 1, 1, 1]
    genotypes = np.repeat([donor, normal, mutant, donor], [120, 40, 40, 50], axis=0)
    total = np.full(genotypes.shape, 40)
    total[200:] = 0
    alt = np.random.default_rng(0).binomial(total, np.array([0.003, 0.5, 0.997])[genotypes])
    obs = pd.DataFrame({"sample": ["read"] * 200 + ["unread"] * 50}, [f"cell{number}" for number in range(250)])
    sites = {"chr": list("123456789"), "pos": 1000, "FREQ": [0.4] * 7 + [0] * 2}
    var = pd.DataFrame(sites, [f"snp{number}" for number in range(7)] + ["NPM1", "FLT3"])
    snvs = ad.AnnData(obs=obs, var=var, layers={"alt": alt, "total": total})
    with pytest.warns(sp.ScphyloWarning, match="2 people|No variant was read"):
        sp.tl.panel_tree(snvs, n_chains=1, n_jobs=1)
    return snvs


@pytest.fixture
def pooled(_pooled):
    return _pooled.copy()


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def names_with_shares(snvs):
    shares = sp.get.people(snvs)["share"].droplevel("sample")
    return [f"{person} ({share:.1%})" for person, share in shares.items()]


def test_the_people_are_listed_by_sample_and_survive_a_file(pooled, tmp_path):
    with ad.settings.override(allow_write_nullable_strings=True):
        pooled.write_h5ad(tmp_path / "pooled.h5ad")
    people = sp.get.people(ad.read_h5ad(tmp_path / "pooled.h5ad"))
    assert people["n_cells"].to_dict() == {("read", "person 1"): 120, ("read", "person 2"): 80}
    assert list(people["share"]) == pytest.approx([0.6, 0.4], abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Writing zarr v2")
def test_a_zarr_folder_is_read_even_if_two_columns_differ_only_in_case(pooled, tmp_path):
    # COMPASS's files give both columns.
    pooled.var["REGION"] = pooled.var["region"] = pd.Categorical(["TP53"] * 9)
    with ad.settings.override(allow_write_nullable_strings=True):
        pooled.write_zarr(tmp_path / "pooled.zarr")
    again = sp.io.read_snv(tmp_path / "pooled.zarr")
    pd.testing.assert_frame_equal(sp.get.people(again), sp.get.people(pooled))
    assert sp.get.tree(again).n_cells == 200


@pytest.mark.parametrize("key", [None, KEY])
def test_a_result_of_an_earlier_release_has_no_people_and_says_so(pooled, key):
    del pooled.uns[KEY]["tables"]["people"]
    with pytest.raises(sp.InputError, match="earlier release"):
        sp.get.people(pooled, key)


def test_each_cell_is_written_with_its_person(pooled, tmp_path):
    sp.io.write_clones(pooled, tmp_path / "clones.csv")
    people = pd.read_csv(tmp_path / "clones.csv")["person"].fillna("")
    assert list(people) == ["person 1"] * 120 + ["person 2"] * 80 + [""] * 50


def test_the_clone_tree_names_the_people_and_only_counts_their_germlines(pooled):
    drawn = texts(sp.pl.clone_tree(pooled, show=False))
    assert {*names_with_shares(pooled), "4 germline variants", "NPM1"} <= set(drawn)
    assert not [text for text in drawn if "snp" in text or text == "normal"]


def test_the_clone_tree_of_a_subset_does_not_give_the_shares_of_the_whole(pooled):
    drawn = texts(sp.pl.clone_tree(pooled[100:], show=False))
    assert {"person 1", "person 2"} <= set(drawn)


def test_other_trees_count_the_germlines_of_several_people_too(pooled):
    labels = branch_labels(sp.get.events(pooled), most=4)
    lines = sorted(label.text for branch in labels.values() for label in branch)
    assert lines == ["FLT3", "NPM1", "germline variants: 4", "germline variants: 4"]


def test_cells_without_a_clone_are_not_clustered_together(pooled):
    together = sp.get.co_clustering(pooled).to_numpy()
    assert np.isnan(together[200:]).all()
    assert np.isnan(together[:, 200:]).all()
    assert np.isfinite(together[:200, :200]).all()


def test_the_report_has_the_people_the_limit_and_the_cells_left_out(pooled, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", sp.ScphyloWarning)
        sp.pl.report(pooled, save=tmp_path / "report.html")
    page = html.unescape((tmp_path / "report.html").read_text())
    assert ", ".join(names_with_shares(pooled)) in page
    assert ">120 (60.0%)</td>" in page
    assert "left out 50 cells" in page
    assert "Not shown: 50 cells outside the tree." in page
    assert "could have been seen down to about" in page


@pytest.mark.parametrize(("limit", "words"), [(0.00456, "about 0.46% of"), (0.25, "25% of"), (np.nan, "too noisy")])
def test_the_detection_limit_is_put_in_words(pooled, limit, words):
    pooled.uns[KEY]["extra"]["detection_limit"] = limit
    assert words in describe_detection_limit(pooled, KEY)


def test_newick_tells_the_loss_of_a_region_from_its_gain():
    events = pd.DataFrame({"node": [1, 2], "kind": ["loss", "gain"], "name": ["EZH2", "WT1"], "mechanism": ""})
    tree = sp.Tree([-1, 0, 0], ["a", "b"], [1, 2], events=events)
    assert [leaf.events for leaf in tree.to_ete3()] == [["EZH2 loss"], ["WT1 gain"]]


@pytest.mark.slow
@pytest.mark.filterwarnings("default::scphylo.ScphyloWarning")
def test_the_command_on_a_transplant_with_a_sample_without_variants(tmp_path, capsys):
    files = [str(real(f"more_variants/AML-97-{sample}_variants.csv.gz")) for sample in ("003", "006")]
    assert main(["run", *files, "-o", str(tmp_path), "--n-jobs", "1"]) == 0
    printed = capsys.readouterr()
    assert "people  The cells come from 2 people" in printed.out
    assert "3,482 cells left out, as no variant was read" in printed.out
    assert "limit   At a typical site" in printed.out
    assert "shared cells" not in printed.err
    assert list(pd.read_csv(tmp_path / "people.csv")["share"]) == pytest.approx([0.6, 0.4], abs=0.05)
