"""COMPASS's tables without their optional columns or without variants, alone and among the samples of a patient."""

from itertools import combinations

import anndata
import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from scphylo.cli import main
from scphylo.plugin import find_regions
from support.data import real

TABLE = pd.DataFrame(
    [
        [17, 7577120, "C", "T", "TP53", "TP53 p.R273H", 0, "10:12:1", "30:0:0", "0:0:3"],
        [13, 28608245, "X", "XAC", "FLT3", "FLT3-ITD", 0.25, "20:0:0", "1:19:2", "8:9:1"],
    ],
    columns=["CHR", "POS", "REF", "ALT", "REGION", "NAME", "FREQ", "0", "1", "2"],
)
OPTIONAL = ["REGION", "NAME", "FREQ"]
SUBSETS = [list(subset) for size in range(4) for subset in combinations(OPTIONAL, size)]
REGIONS = "17_TP53,1,2,3\n13_FLT3,4,5,6\n"
TOTAL = [[22, 20], [30, 20], [0, 17]]


def write(folder, name, table, regions=REGIONS):
    if regions:
        (folder / f"{name}_regions.csv").write_text(regions)
    table.to_csv(folder / f"{name}_variants.csv", index=False)
    return folder / f"{name}_variants.csv"


@pytest.mark.filterwarnings("ignore:.*neither positions")
@pytest.mark.parametrize("of_place", [[], ["REF", "ALT"], ["POS"], ["POS", "REF", "ALT"]], ids=str)
@pytest.mark.parametrize("absent", SUBSETS, ids=str)
def test_only_the_chromosome_is_needed(absent, of_place, tmp_path):
    snvs = sp.io.read_snv(write(tmp_path, "a", TABLE.drop(columns=absent + of_place)))
    assert snvs.layers["total"].tolist() == TOTAL
    assert snvs.X.tolist() == [[1, 0], [0, 2], [-1, 1]]
    assert list(snvs.var["chr"]) == ["17", "13"]
    if {"REGION", "NAME"} <= set(absent):
        assert "no column REGION" in sp.get.reading(snvs)["notes"]
    else:
        assert list(snvs.var["region"]) == ["TP53", "FLT3"]


def test_variants_without_positions_go_by_name_or_else_by_number(tmp_path):
    assert list(sp.io.read_snv(write(tmp_path, "a", TABLE.drop(columns="POS"))).var_names) == list(TABLE["NAME"])
    with pytest.warns(sp.ScphyloWarning, match="numbered in the order of their rows"):
        snvs = sp.io.read_snv(write(tmp_path, "a", TABLE.drop(columns=["POS", "NAME"])))
    assert list(snvs.var_names) == ["TP53_1", "FLT3_2"]


@pytest.mark.filterwarnings("ignore:.*but no variant")
@pytest.mark.parametrize("absent", [[], OPTIONAL], ids=str)
def test_a_file_without_variants_has_cells_and_depths_but_no_analysis(absent, tmp_path, capsys):
    path = write(tmp_path, "a", TABLE.drop(columns=absent).iloc[:0])
    with pytest.warns(sp.ScphyloWarning, match="3 cells but no variant"):
        snvs = sp.io.read_snv(path)
    assert snvs.shape == (3, 0)
    assert snvs.obsm["region_reads"].tolist() == [[1, 4], [2, 5], [3, 6]]
    assert main(["run", str(path), "-o", str(tmp_path / "out")]) == 2
    assert "together with others of the patient" in capsys.readouterr().err
    with pytest.raises(sp.InputError, match="no variants to filter"):
        sp.pp.filter_panel(snvs)


@pytest.mark.parametrize(
    "header", ["chr,pos,ref,alt,cell_id,ref_counts,alt_counts", "chr,start,end,c1,c2", "cell,a,b", "chr,a"]
)
def test_other_headers_alone_are_still_refused(header, tmp_path):
    (tmp_path / "a.csv").write_text(header + "\n")
    with pytest.raises(sp.InputError, match="not recognised"):
        sp.io.read_snv(tmp_path / "a.csv")


@pytest.mark.filterwarnings("ignore::scphylo.ScphyloWarning")
def test_what_a_sample_does_not_list_is_unread_and_notes_come_from_any_file(tmp_path):
    files = [
        write(tmp_path, "none", TABLE.iloc[:0]),
        write(tmp_path, "bare", TABLE.drop(columns=OPTIONAL)),
        write(tmp_path, "flt3", TABLE.iloc[1:]),
    ]
    sp.io.read_snv(files).write_h5ad(tmp_path / "joined.h5ad")
    snvs = anndata.read_h5ad(tmp_path / "joined.h5ad")
    assert snvs.layers["total"].tolist() == [[0, 0]] * 3 + TOTAL + [[0, 20], [0, 20], [0, 17]]
    assert snvs.X[:, 0].tolist() == [-1, -1, -1, 1, 0, -1, -1, -1, -1]
    assert snvs.var[["region", "NAME", "FREQ"]].iloc[1].tolist() == ["FLT3", "FLT3-ITD", 0.25]
    assert snvs.var[["region", "NAME", "FREQ"]].iloc[0].isna().all()
    assert snvs.var["pos"].dtype == np.int64
    assert snvs.obsm["region_reads"].tolist() == [[1, 4], [2, 5], [3, 6]] * 3


@pytest.mark.filterwarnings("ignore::scphylo.ScphyloWarning")
def test_depths_are_kept_where_the_files_list_different_regions(tmp_path):
    files = [write(tmp_path, "a", TABLE), write(tmp_path, "b", TABLE, "7_EZH2,7,8,9\n17_TP53,0,0,1\n")]
    with pytest.warns(sp.ScphyloWarning, match="'b' has no depths for 1 of the 3 regions .'FLT3'"):
        snvs = sp.io.read_snv(files)
    assert snvs.uns["regions"]["chr"].to_dict() == {"TP53": "17", "FLT3": "13", "EZH2": "7"}
    assert snvs.obsm["region_reads"].T.tolist() == [[1, 2, 3, 0, 0, 1], [4, 5, 6, -1, -1, -1], [-1, -1, -1, 7, 8, 9]]
    # A model must not take a region that was not measured for a deleted one.
    assert list(find_regions(snvs).places.index) == ["TP53"]
    assert list(find_regions(snvs[3:]).places.index) == ["TP53", "EZH2"]

    snvs = sp.io.read_snv([files[0], write(tmp_path, "c", TABLE, regions=None)])
    snvs.write_h5ad(tmp_path / "joined.h5ad")
    assert find_regions(snvs) is None
    assert find_regions(snvs[:3]).reads.tolist() == [[1, 4], [2, 5], [3, 6]]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scphylo.ScphyloWarning")
def test_a_real_sample_without_variants_goes_through_the_command(tmp_path):
    files = [str(real(f"more_variants/AML-97-{number}_variants.csv.gz")) for number in ("003", "006")]
    assert not main(["run", *files, "-o", str(tmp_path)])
    snvs = anndata.read_h5ad(tmp_path / "siclonefit.h5ad")
    empty = snvs[snvs.obs["sample"] == "AML-97-003"]
    assert snvs.shape == (3166 + empty.n_obs, 11)
    assert not empty.layers["total"].any()
    assert np.median(empty.obsm["region_reads"]) > 10
