"""Several libraries of one patient: joining them, their sheet, the clones' shares, and the pictures."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import scphylo as sp
from scphylo.cli import main
from scphylo_pl._studies.fish import nested_bands
from support.data import cn, real, real_tumour

CASES = Path(__file__).parent / "cases" / "reports"
TABLES = [CASES / "before.csv", CASES / "after.csv"]


def run(tmp_path, *arguments):
    assert main(["run", *map(str, arguments), "-o", str(tmp_path / "out")]) == 0
    return anndata.read_h5ad(tmp_path / "out" / "sitka.h5ad")


@pytest.fixture(scope="module")
def _study():
    adata = sp.datasets.tumour(n_cells=120, n_clones=3)
    sp.tl.clones(adata, tree="truth")
    adata.obs["passage"] = ["X10", "X2", "X4"] * 40
    adata.obs["site"] = np.where(adata.obs["clone"] == "B", "liver", "breast")
    return adata


@pytest.fixture
def study(_study):
    return _study.copy()


def test_tables_of_states_are_joined_with_their_gains(tmp_path):
    adata = run(tmp_path, *TABLES)
    assert adata.obs["sample"].value_counts(sort=False).to_dict() == {"before": 20, "after": 20}
    assert adata.obs_names.is_unique
    assert len(sp.get.events(adata, "clone")) == 2
    assert pd.read_csv(tmp_path / "out" / "clone_shares.csv")["normal"].tolist() == [0.75, 0.25]


def test_a_bin_that_one_library_lacks_is_missing_there(tmp_path):
    for name, n_bins in (("whole", 4), ("part", 3)):
        cn(np.full((2, n_bins), 3)).write_h5ad(tmp_path / f"{name}.h5ad")
    adata = sp.io.read_cn({"early": tmp_path / "whole.h5ad", "late": tmp_path / "part.h5ad"})
    assert adata.X[:, -1].tolist() == [3, 3, -1, -1]
    assert list(adata.obs_names) == ["c0-early", "c1-early", "c0-late", "c1-late"]


def test_files_that_do_not_belong_together_are_refused(tmp_path):
    states = cn(np.full((2, 4), 2))
    states.write_h5ad(tmp_path / "states.h5ad")
    states.var[["start", "end"]] += 1000
    states.write_h5ad(tmp_path / "shifted.h5ad")
    with pytest.raises(sp.InputError, match="different bins"):
        sp.io.read_cn([tmp_path / "states.h5ad", tmp_path / "shifted.h5ad"])
    with pytest.raises(sp.InputError, match="Give files of one kind"):
        sp.io.read_cn([TABLES[0], CASES / "pile_ups.csv.gz"])
    with pytest.raises(sp.InputError, match="listed twice"):
        sp.io.read_cn([TABLES[0], TABLES[0]])


@pytest.mark.parametrize("source", [CASES / "libraries", sorted((CASES / "libraries").glob("*.bam"))])
def test_barcoded_files_are_libraries(source):
    adata = sp.io.count_reads(source, min_reads=1)
    assert adata.obs["sample"].value_counts().to_dict() == {"after": 6, "before": 6}
    alone = sp.io.count_reads(CASES / "libraries" / "before.bam", min_reads=1)
    assert np.array_equal(adata[adata.obs["sample"] == "before"].X, alone.X)


@pytest.mark.slow
def test_alignments_take_metrics(tmp_path):
    adata = run(
        tmp_path, CASES / "plate", "--genome", CASES / "gc.tsv.gz", "--metrics", CASES / "facs.csv", "--ploidy", "facs"
    )
    assert sp.get.copy_number(adata).median(axis=1)[["c00", "c01"]].tolist() == [4, 2]


def test_a_sheets_order_is_kept_and_the_report_names_its_samples(tmp_path):
    run(tmp_path, CASES / "states.csv", "--metrics", CASES / "sheet.csv")
    samples = list(pd.read_csv(CASES / "sheet.csv")["sample"].unique())
    assert samples != sorted(samples)
    assert pd.read_csv(tmp_path / "out" / "clone_shares.csv")["sample"].tolist() == samples
    report = (tmp_path / "out" / "report.html").read_text()
    assert all(f">{sample}<" in report for sample in samples)


def test_a_sheet_is_joined_by_parts_of_names():
    adata = cn(np.full((4, 2), 2))
    adata.obs_names = ["S1-L1-R1", "S2-L1-R2", "S2-L10-R1", "S3-L2-R1"]
    sheet = pd.DataFrame(
        {"sample": ["S2", "S2", "S1"], "chip": ["L1", "L10", "L1"], "site": ["lung", "lung", "breast"]}
    )
    with pytest.warns(sp.ScphyloWarning, match="1 of 4 cells match no row"):
        sp.io.add_samples(adata, sheet)
    assert adata.obs["site"].tolist() == ["breast", "lung", "lung", np.nan]
    assert list(adata.obs["site"].cat.categories) == ["lung", "breast"]
    with pytest.raises(sp.InputError, match="several rows have 'L1'"):
        sp.io.add_samples(adata[:, :0].copy(), sheet.drop(columns="sample").rename(columns={"site": "organ"}))
    with pytest.raises(sp.InputError, match="no column agrees"):
        sp.io.add_samples(adata, pd.DataFrame({"library": ["L7"]}))


def test_a_sheets_sample_ids_replace_the_names_of_files():
    adata = sp.io.read_cn(TABLES)
    sp.io.add_samples(adata, pd.DataFrame({"library": ["after", "before"], "sample_id": ["relapse", "diagnosis"]}))
    assert adata.obs["sample"].iloc[[0, -1]].tolist() == ["diagnosis", "relapse"]


def test_shares_have_the_intervals_of_jeffreys():
    adata = cn(np.full((14, 2), 2))
    adata.obs["clone"] = list("AAAAAAABBBAAAA")
    adata.obs["passage"] = ["X10"] * 10 + ["X2"] * 4
    table = sp.get.clone_counts(adata, "passage")
    assert table["passage"].tolist() == ["X2", "X2", "X10", "X10"]
    assert table["n_cells"].tolist() == [4, 0, 7, 3]
    assert table.loc[3, ["low", "high"]].tolist() == pytest.approx(stats.beta.ppf([0.025, 0.975], 3.5, 7.5))
    assert table.loc[1, "low"] == 0


def test_two_patients_clones_are_never_added_up(study):
    other = sp.datasets.tumour(n_cells=60, n_clones=3, rng=1)
    sp.tl.clones(other, tree="truth")
    joined = anndata.concat({"one": study, "two": other}, label="patient", index_unique="-")
    joined.obs["cohort"] = "all"
    with pytest.warns(sp.ScphyloWarning, match="2 separate fits"):
        n_cells = sp.get.clone_counts(joined, "cohort").set_index("clone")["n_cells"]
    assert n_cells["A (one)"] == (study.obs["clone"] == "A").sum()
    assert n_cells["A (two)"] == (other.obs["clone"] == "A").sum()


def test_differences_are_the_regions_that_part_the_cells():
    states = np.full((20, 8), 2)
    states[:10, 1:4] = 3
    # In the last bin the medians differ, but the cells of both clones waver.
    states[4:14, 7] = 3
    adata = cn(states, "11111222")
    adata.obs["label"] = ["gained"] * 10 + ["plain"] * 10
    regions = sp.get.clone_differences(adata, "gained", "plain", clones="label")
    assert regions.to_numpy().tolist() == [["1", 1_000_001, 4_000_000, 3, 2, 3, 3_000_000]]


@pytest.mark.parametrize(
    ("changed_bins", "libraries", "is_batch"),
    [
        ([0, 5], "aabb", True),
        ([0, 5], "abab", False),
        ([0], "aabb", False),
        ([2, 7], "aabb", False),
        ([0, 5], "abcd", False),
        ([0, 2, 5, 7], "aabb", False),
    ],
)
def test_a_library_with_shifted_high_states_gets_a_warning(changed_bins, libraries, is_batch, recwarn):
    states = np.tile([6, 2, 2, 2, 2], (4, 2))
    states[2:, changed_bins] -= 1
    adata = cn(states, "1111122222")
    adata.obs["clone"] = list("AABB")
    adata.obs["library"] = list(libraries)
    sp.get.clone_counts(adata, "library")
    assert any("may be a batch effect" in str(warning.message) for warning in recwarn) == is_batch


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The clone .* may be a batch effect")
def test_one_clone_seeds_the_spine_of_a_real_mouse():
    adata = sp.io.read_cn(real_tumour("SA919"))
    sp.io.add_samples(adata, real("studies/SA919_libraries.csv"))
    sp.tl.sitka(adata)
    with pytest.warns(sp.ScphyloWarning, match="library 'A96229A'"):
        sp.tl.clones(adata)
    sp.tl.seeding(adata, "origin", primary="Primary", by="pdxid")
    (migration,) = sp.get.seeding(adata).query("pdxid == 'X08472112253'").itertuples()
    assert migration.source_share == pytest.approx(0.041, abs=0.02)
    assert migration.target_share == pytest.approx(0.96, abs=0.03)


def test_in_a_fish_plot_each_clone_lies_inside_its_parent():
    tree = sp.Tree([-1, 0, 1, 1, 0])
    shares = np.random.default_rng(0).dirichlet(np.ones(5), 7).T
    bottoms, tops = nested_bands(tree, shares)
    assert np.allclose(tops - bottoms, tree.subtree_sums(shares))
    assert (bottoms[1:] >= bottoms[tree.parent[1:]]).all()
    assert (tops[1:] <= tops[tree.parent[1:]]).all()
    assert ((tops[2] <= bottoms[3]) | (tops[3] <= bottoms[2])).all()


def test_the_commands_write_their_answers_beside_each_other(study, tmp_path):
    study.write_h5ad(tmp_path / "study.h5ad")
    common = [str(tmp_path / "study.h5ad"), "-o", str(tmp_path / "out")]
    assert main(["fitness", *common, "--time", "passage"]) == 0
    assert main(["seeding", *common, "--site", "site", "--primary", "breast"]) == 0
    names = {f"{tool}.{suffix}" for tool in ("fitness", "seeding") for suffix in ("csv", "png", "h5ad")}
    assert {path.name for path in (tmp_path / "out").iterdir()} == names
    stored = anndata.read_h5ad(tmp_path / "out" / "seeding.h5ad")
    assert sp.get.seeding(stored)[["clone", "target"]].iloc[0].tolist() == ["B", "liver"]


def test_a_fish_plot_has_its_times_in_order(study):
    panel = sp.pl.fish(study, "passage", show=False).findobj(lambda artist: getattr(artist, "collections", None))[0]
    assert [label.get_text().split()[0] for label in panel.get_xticklabels()] == ["X2", "X4", "X10"]
