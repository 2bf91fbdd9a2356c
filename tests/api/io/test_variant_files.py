import gzip

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import io, sparse

import scphylo as sp
from scphylo_data.inputs.matrices import dense
from support.data import real
from support.saving import SAVED, text

CELLS = ["007", "NA", "Zoë, 2"]
SITES = [("2", 1000, "A", "T"), ("X", 25_000_000, "GC", "G")]
NAMES = ["2:1000:A:T", "X:25000000:GC:G"]
CALLS = np.array([[0, 1], [2, -1], [1, 0]])
ALT = np.array([[0, 7], [30, 0], [4, 1]])
TOTAL = np.array([[9, 15], [30, 0], [9, 1200]])
LAYOUTS = ["cells", "sites", "scarlet", "compass", "long"]


def table(layout, calls=CALLS, na=3):
    written = [[na if call < 0 else call for call in row] for row in calls.tolist()]
    pairs = np.dstack([ALT, TOTAL]).reshape(3, -1).tolist()
    if layout == "cells":
        return [["", *NAMES], *([cell, *row] for cell, row in zip(CELLS, written, strict=True))]
    if layout == "sites":
        return [list(column) for column in zip(*table("cells", calls, na), strict=True)]
    if layout == "scarlet":
        return [
            ["", "c", *(f"{name}_{kind}" for name in NAMES for kind in "vt")],
            *([cell, 0, *row] for cell, row in zip(CELLS, pairs, strict=True)),
        ]
    if layout == "compass":
        fields = [[f"{TOTAL[c, s] - ALT[c, s]}:{ALT[c, s]}:{calls[c, s] % 4}" for c in range(3)] for s in range(2)]
        return [
            ["CHR", "POS", "REF", "ALT", "FREQ", *CELLS],
            *([*site, 0.5, *row] for site, row in zip(SITES, fields, strict=True)),
        ]
    rows = [[*SITES[s], int(TOTAL[c, s] - ALT[c, s]), int(ALT[c, s]), CELLS[c]] for c in range(3) for s in range(2)]
    return [["chrom", "coord", "ref", "alt", "ref_counts", "alt_counts", "cell_id"], *rows]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "variants").write_bytes(content.encode() if isinstance(content, str) else content)
        return sp.io.read_snv(tmp_path / "variants", **options)

    return read


def check(snvs, layout, calls=CALLS):
    assert (list(snvs.obs_names), list(snvs.var_names)) == (CELLS, NAMES)
    assert list(snvs.var[["chr", "pos", "ref", "alt"]].itertuples(index=False, name=None)) == SITES
    assert (snvs.X is None) if layout in ("scarlet", "long") else snvs.X.tolist() == calls.tolist()
    if layout not in ("cells", "sites"):
        assert (dense(snvs.layers["alt"]).tolist(), dense(snvs.layers["total"]).tolist()) == (
            ALT.tolist(),
            TOTAL.tolist(),
        )


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_ways_of_saving(read, layout, save):
    check(read(save(table(layout))), layout)


@given(
    st.sampled_from(["cells", "sites"]),
    arrays(int, (3, 2), elements=st.integers(-1, 2)),
    st.sampled_from([3, -1, "NA", "-", "", "?", "m"]),
)
def test_any_calls_round_trip(read, layout, calls, na):
    snvs = read(text(table(layout, calls, na)))
    check(snvs, layout, calls)
    assert np.sum(snvs.layers.get("ambiguous", 0)) == (calls < 0).sum() * (na in ("?", "m"))


def test_an_orientation_that_cannot_be_told_names_the_argument(read):
    with pytest.raises(sp.InputError, match="cells='rows'"):
        read(",a,b\nx,0,1\ny,1,1\n")
    assert list(read(",a,b\nx,0,1\ny,1,1\n", cells="columns").obs_names) == ["a", "b"]
    with pytest.raises(sp.InputError, match="cells='rows'"):
        read("0 1 3\n1 1 0\n")
    assert read("0 1 3\n1 1 0\n", site_names=["TP53", "TP53"]).to_df().to_dict("list") == {
        "TP53": [0, 1, -1],
        "TP53-1": [1, 1, 0],
    }
    with pytest.raises(sp.InputError, match=r"2 by 3.*4 sites"):
        read("0 1 3\n1 1 0\n", site_names=list("abcd"))


@pytest.mark.parametrize(
    ("layout", "row", "cause"),
    [
        ("cells", ["x", 0], "ragged"),
        ("cells", ["x", 0, 17], "not a call.*total="),
        ("scarlet", ["x", 0, -1, 2, 0, 0], "never negative"),
        ("compass", ["1", 5, "A", "C", 0, "1:1:1", "1:1:1", "4"], "ref:alt:call"),
        ("long", [*SITES[0], 1, 1, "007"], "conflicting duplicate of line 2"),
    ],
)
def test_bad_rows_are_named(read, layout, row, cause):
    with pytest.raises(sp.InputError, match=f"variants, line {len(table(layout)) + 1}: .*{cause}"):
        read(text([*table(layout), row]))


def test_two_count_matrices_are_matched_by_name(read, tmp_path):
    (tmp_path / "depths.csv").write_text("site,b,a\ns1,8,9\n")
    snvs = read("cell,s1\na,5\nb,0\n", total=tmp_path / "depths.csv")
    assert (snvs.layers["alt"].tolist(), snvs.layers["total"].tolist()) == ([[5], [0]], [[9], [8]])
    with pytest.raises(sp.InputError, match="above `total`"):
        read("cell,s1\na,50\nb,0\n", total=tmp_path / "depths.csv")


def test_cells_without_reads_can_be_given_rows(read, tmp_path):
    snvs = read(text(table("long")), cell_names=["other", "NA"])
    assert sparse.issparse(snvs.layers["total"])
    assert dense(snvs.layers["total"]).tolist() == [[0, 0], [30, 0]]
    read("cell,TP53,KRAS_chr12_5000\na,0,1\n").write_h5ad(tmp_path / "a.h5ad")
    assert sp.io.read_snv(tmp_path / "a.h5ad").var["pos"].isna().tolist() == [True, False]


def test_vcf_alleles_ploidies_and_truncation(read):
    head = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\tb\tc\td\n"
    content = head + "chr1\t5\t.\tA\tC,G\t.\t.\t.\tGT:AD\t1|2:1,2,3\t2:0,0,4\t./.\t0/.:5,0,0\n"
    snvs = read(gzip.compress(content.encode()))
    assert snvs.to_df().to_dict("list") == {"1:5:A:C": [1, 0, -1, -1], "1:5:A:G": [1, 2, -1, -1]}
    assert (snvs.layers["alt"][0].tolist(), snvs.layers["total"][0].tolist()) == ([2, 3], [6, 6])
    with pytest.raises(sp.InputError, match=r"line 3.*truncated"):
        read(content[:-12])


@pytest.mark.parametrize(
    ("name", "sep", "in_rows"),
    [
        ("snv/crc/CRC1_genotypes.tsv", "\t", True),
        ("snv/crc/CRC2_genotypes.tsv", "\t", True),
        ("mo/crc1_genotypes.csv", ",", False),
        ("mo/crc2_genotypes.csv", ",", False),
    ],
)
def test_real_named_matrices(name, sep, in_rows):
    expected = pd.read_csv(real(name), sep=sep, index_col=0).replace(3, -1)
    assert sp.get.genotypes(sp.io.read_snv(real(name))).to_dict() == (expected if in_rows else expected.T).to_dict()


@pytest.mark.parametrize("name", ["Hou18", "Hou78", "Navin", "Xu"])
def test_real_scite_files(name):
    snvs = sp.io.read_snv(path := real(f"snv/scite/data{name}.csv"))
    np.testing.assert_array_equal(snvs.X.T % 4, np.loadtxt(path.read_text().splitlines()))
    assert list(snvs.var_names) == [
        line.strip() for line in path.with_suffix(".geneNames").read_text().strip().splitlines()
    ]


def test_real_scarlet():
    snvs = sp.io.read_snv(path := real("snv/crc/CRC2.csv"))
    expected = pd.read_csv(path, index_col=0)
    for layer, suffix in (("alt", "_v"), ("total", "_t")):
        np.testing.assert_array_equal(snvs.layers[layer], expected.loc[snvs.obs_names, snvs.var_names + suffix])
    assert (snvs.shape, list(snvs.obs["c"])) == ((186, 36), list(expected["c"]))
    assert tuple(snvs.var.loc["TP53-chr17-7577548"]) == ("17", 7577548)


def test_real_compass():
    snvs = sp.io.read_snv(path := real("snv/tapestri_aml/AML-59-001_variants.csv"))
    expected = pd.read_csv(path)
    ref, alt, calls = np.array([[field.split(":") for field in row] for row in expected.iloc[:, 7:].to_numpy()], int).T
    np.testing.assert_array_equal([snvs.X % 4, snvs.layers["alt"], snvs.layers["total"]], [calls, alt, ref + alt])
    assert snvs.var[["pos", "alt", "FREQ"]].to_numpy().tolist() == expected[["POS", "ALT", "FREQ"]].to_numpy().tolist()


@pytest.mark.parametrize("name", ["", "NGT.csv"])
def test_real_insights(name, tmp_path):
    folder = real("snv/tapestri_insights")
    snvs = sp.io.read_snv(folder / name)
    calls, depth, percent = (pd.read_csv(folder / f"{f}.csv", index_col=2).iloc[:, 2:] for f in ("NGT", "DP", "AF"))
    np.testing.assert_allclose(
        [snvs.X % 4, snvs.layers["total"], snvs.layers["alt"]], [calls, depth, depth * percent / 100], atol=0.5
    )
    assert (list(snvs.obs_names), list(snvs.obs)) == (list(calls.index), ["Sample", "Subclone"])
    assert tuple(snvs.var.loc["DNMT3A:chr2:25471169:GC/G", ["chr", "pos", "ref", "alt", "Gene"]]) == (
        "2",
        25471169,
        "GC",
        "G",
        "DNMT3A",
    )
    snvs.write_h5ad(tmp_path / "a.h5ad")
    assert ad.read_h5ad(tmp_path / "a.h5ad").shape == (1000, 54)


@pytest.mark.parametrize(("name", "n_cells"), [("CRC24.ToySet", 25), ("monovar_example", 3)])
def test_real_vcfs(name, n_cells):
    snvs = sp.io.read_snv(path := real(f"snv/vcf/{name}.vcf"))
    records = [line.split("\t") for line in path.read_text().splitlines() if line[0] != "#"]
    fields = [[field.split(":") for field in record[9 : 9 + n_cells]] for record in records]
    assert snvs.X.T.tolist() == [
        [{"./.": -1, "0/0": 0, "0/1": 1, "1/1": 2}[field[0]] for field in row] for row in fields
    ]
    assert list(snvs.var["pos"]) == [int(record[1]) for record in records]
    if n_cells == 3:
        assert snvs.layers["alt"].T.tolist() == [
            [int(field[1].split(",")[1]) if field[1:] else 0 for field in row] for row in fields
        ]


def test_real_cellsnp_stays_sparse():
    snvs = sp.io.read_snv(folder := real("snv/cellsnp"))
    for layer, tag in (("alt", "AD"), ("total", "DP")):
        assert (snvs.layers[layer] != io.mmread(folder / f"cellSNP.tag.{tag}.mtx").T).nnz == 0
    assert (snvs.shape, snvs.X, snvs.var_names[0]) == ((952, 3784), None, "1:1065797:G:C")


@pytest.mark.parametrize(("name", "has_calls"), [("", True), ("alt.tsv.gz", False)])
def test_a_folder_of_matrices(name, has_calls):
    folder = real("snv/simulated/m100_n50_k5")
    snvs = sp.io.read_snv(folder / name)
    assert (snvs.X is not None) == has_calls
    for layer in ("alt", "total"):
        np.testing.assert_array_equal(
            snvs.layers[layer], pd.read_csv(folder / f"{layer}.tsv.gz", sep="\t", index_col=0)
        )
