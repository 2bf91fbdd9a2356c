"""Tapestri's files, reads by region, several samples, and the filter of panels."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from scphylo.cli import main
from support.data import real

CASES = Path(__file__).parents[2] / "cases" / "variants"


@pytest.fixture
def h5(tmp_path):
    return shutil.copy(CASES / "tapestri.h5", tmp_path / "own.h5")


def test_amplicon_reads_follow_the_cells(h5):
    snvs = sp.io.read_snv(h5)
    with h5py.File(h5) as file:
        assay = file["assays/dna_read_counts"]
        reads = pd.DataFrame(assay["layers/read_counts"][:], assay["ra/barcode"].asstr()[:])
    np.testing.assert_array_equal(snvs.obsm["region_reads"], reads.loc[snvs.obs_names])
    assert list(snvs.uns["regions"]["chr"]) == list(snvs.var["chr"])


def test_places_come_from_ids_and_strings_may_have_any_length(h5):
    expected = sp.io.read_snv(h5)
    with h5py.File(h5, "a") as file:
        columns = file["assays/dna_variants/ca"]
        ids = list(columns["id"].asstr()[:])
        for name in ("CHROM", "POS", "REF", "ALT", "id"):
            del columns[name]
        columns["id"] = ids
    assert list(sp.io.read_snv(h5).var_names) == list(expected.var_names)


def test_a_variant_that_a_sample_does_not_list_has_its_amplicons_reads(h5):
    with h5py.File(h5, "a") as file:
        assay = file["assays/dna_variants"]
        for group in (assay["ca"], assay["layers"]):
            for name in list(group):
                group[name] = group.pop(name)[:][..., :3]
        columns = file["assays/dna_read_counts/ca"]
        columns["CHROM"] = ["1", "2", "13", "17"]
        columns["start_pos"] = [1] * 4
        columns["end_pos"] = [10**9] * 4
    snvs = sp.io.read_snv({"before": h5, "after": CASES / "tapestri.h5"})
    before = snvs[snvs.obs["sample"] == "before"]
    assert snvs.shape == (16, 4)
    assert list(snvs.obs["sample"].cat.categories) == ["before", "after"]
    np.testing.assert_array_equal(before.layers["total"][:, 3], before.obsm["region_reads"][:, 3])
    assert not before.layers["alt"][:, 3].any()


def test_without_depths_it_is_missing_and_named(tmp_path):
    calls = pd.read_csv(CASES / "truth" / "genotypes.tsv", sep="\t", index_col=0)
    calls.iloc[:, :3].to_csv(tmp_path / "a.csv")
    with pytest.warns(sp.ScphyloWarning, match="'a' does not list 1 of the variants.*7577538"):
        snvs = sp.io.read_snv([tmp_path / "a.csv", CASES / "truth" / "genotypes.tsv"])
    assert (snvs.X[:8, 3] == -1).all()


@pytest.mark.parametrize("header", ["", "region," + ",".join(f"cell{i}" for i in range(8, 0, -1)) + "\n"])
def test_a_table_of_regions(header, tmp_path):
    (tmp_path / "r.csv").write_text(header + "17_TP53,1,2,3,4,5,6,7,8\nX_BCOR,0,0,0,0,0,0,0,9\n")
    snvs = sp.io.read_snv(CASES / "plain.vcf", regions=tmp_path / "r.csv")
    assert list(snvs.obsm["region_reads"][:, 0]) == sorted(range(1, 9), reverse=bool(header))
    assert snvs.uns["regions"]["chr"].to_dict() == {"TP53": "17", "BCOR": "X"}
    (tmp_path / "r.csv").write_text("17_TP53,1,2,3\n")
    with pytest.raises(sp.InputError, match="reads for 3 cells, but the variants have 8"):
        sp.io.read_snv(CASES / "plain.vcf", regions=tmp_path / "r.csv")
    (tmp_path / "r.csv").write_text("17_TP53,1,2,3,4,5,6,7\n")
    with pytest.raises(sp.InputError, match="reads for 7 cells, but the variants have 8"):
        sp.io.read_snv(CASES / "plain.vcf", regions=tmp_path / "r.csv")


def test_two_rows_at_one_place_stay_two_variants(tmp_path):
    (tmp_path / "calls.csv").write_text("chr,pos,c1,c2\n1,5,0,1\n1,5,1,1\n")
    assert sp.io.read_snv(tmp_path / "calls.csv").X.tolist() == [[0, 1], [1, 1]]


def test_a_real_unfiltered_file():
    with pytest.warns(sp.ScphyloWarning, match="calls were made again"):
        snvs = sp.io.read_snv(real("panels/organoid_tapestri.h5"))
    assert snvs.shape == (1076, 884)
    assert (snvs.layers["total"].sum(), snvs.layers["alt"].sum()) == (290_698_914, 12_909_971)
    assert (sp.get.genotypes(snvs) > 0).mean(axis=None) < 0.1
    assert np.corrcoef(snvs.obsm["region_reads"].sum(axis=1), snvs.layers["total"].sum(axis=1))[0, 1] > 0.9
    sp.pp.filter_panel(snvs, keep=["12:25398284:C:T"])
    reasons = sp.get.removed(snvs, "filter_panel")["reason"]
    assert 5 <= snvs.n_vars == 884 - len(reasons) <= 20
    assert {"12:25398284:C:T", "4:55980239:C:T"} <= set(snvs.var_names)
    assert (reasons["17:7579472:G:C"], reasons["7:42018194:T:C"]) == ("homozygous in all cells", "stray reads")


def test_the_filter_keeps_small_true_clones():
    snvs = sp.io.read_snv(real("panels/AML-22-001_variants.csv.gz"))
    genes = snvs.var["REGION"]
    sp.pp.filter_panel(snvs)
    assert sorted(genes[sp.get.removed(snvs, "filter_panel").index]) == ["ASXL1", "NPM1"]


@pytest.mark.filterwarnings("ignore::scphylo.ScphyloWarning")
def test_one_command_from_the_h5(tmp_path):
    assert not main(["run", str(real("panels/organoid_tapestri.h5")), "-o", str(tmp_path)])
    assert len(pd.read_csv(tmp_path / "removed.csv")) > 850
    assert pd.read_csv(tmp_path / "clones.csv")["clone_id"].nunique() == 1
    assert {"regions.csv", "clone_tree.png", "siclonefit.h5ad"} <= {path.name for path in tmp_path.iterdir()}


def test_one_command_for_two_samples(tmp_path):
    snvs = sp.sim.clonal_snvs(80, n_sites=10, n_clones=2)
    for name, rows in {"t1": slice(40), "t2": slice(40, None)}.items():
        sp.get.genotypes(snvs).iloc[rows].rename_axis("cell").to_csv(tmp_path / f"{name}.csv")
    assert not main(["run", str(tmp_path / "t1.csv"), str(tmp_path / "t2.csv"), "-o", str(tmp_path / "out")])
    assert list(pd.read_csv(tmp_path / "out" / "clone_shares.csv")["sample"]) == ["t1", "t2"]
