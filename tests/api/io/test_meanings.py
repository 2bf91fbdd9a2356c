"""Values that could be taken for something else than they are."""

import shutil
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pysam
import pytest

import scphylo as sp
from scphylo.cli import main
from support.data import cn

CASES = Path(__file__).parents[2] / "cases" / "sturdiness"
WIGS = CASES.parent / "reports" / "wigs"


def count(path, **options):
    return sp.io.count_reads(path, **{"bin_size": 1000, "min_reads": 1} | options)


def alleles(path, **options):
    adata = count(path, vcf=CASES / "one_snp.vcf", **options)
    return [adata.obsm["snp_A"].sum(), adata.obsm["snp_B"].sum()]


@pytest.mark.parametrize(
    ("name", "expected"), [("poor_bases.bam", [5, 0]), ("equal_signs.bam", [5, 5]), ("long_cigar.bam", [1, 0])]
)
def test_bases_at_snps(name, expected):
    assert alleles(CASES / name) == expected


def test_the_qualities_of_a_cram_count_too(tmp_path, monkeypatch):
    monkeypatch.setenv("REF_PATH", str(tmp_path))
    reference = str(CASES / "genome.fa")
    pysam.view("-C", "-T", reference, "-o", str(tmp_path / "a.cram"), str(CASES / "poor_bases.bam"), catch_stdout=False)
    assert alleles(tmp_path / "a.cram", reference=reference) == [5, 0]
    assert alleles(tmp_path / "a.cram", reference=reference, min_base_quality=0) == [5, 5]


def test_a_split_read_is_one_molecule():
    assert count(CASES / "split_reads.bam").X.sum() == 10


def test_libraries_that_share_a_sample():
    path = CASES / "cells_in_two_samples.bam"
    with pytest.warns(sp.ScphyloWarning, match=r"8 read groups were joined.*8 libraries.*cell_tag='LB'"):
        assert list(count(path).obs_names) == ["primary", "relapse"]
    assert count(path, cell_tag="SM").n_obs == 2
    assert list(count(path, cell_tag="LB").obs_names) == [f"c{number}" for number in range(1, 9)]


def test_a_file_without_reads():
    adata = sp.io.count_reads([CASES / "no_reads.bam"], min_reads=0)
    assert (list(adata.obs_names), adata.X.sum()) == (["no_reads"], 0)
    with pytest.raises(sp.InputError, match="no reads"):
        sp.io.count_reads(CASES / "no_reads.bam", min_reads=0)


def test_a_chromosome_by_its_number():
    assert set(count(CASES / "split_reads.bam", chromosomes=1).var["chr"]) == {"1"}


@pytest.mark.filterwarnings("ignore:The bins have no GC", "ignore:No marker varies")
def test_shallow_counts_stay_counts(tmp_path, capsys):
    options = ["--bin-size", "40", "--min-reads", "1"]
    main(["run", str(CASES / "shallow.bam"), *options, "-o", str(tmp_path)])
    assert "bins of read counts" in capsys.readouterr().out

    counts = anndata.read_h5ad(tmp_path / "counts.h5ad")
    counts.to_df().T.to_csv(tmp_path / "wide.csv")
    long = counts[:, :20].to_df().stack().rename_axis(["cell_id", "bin"]).rename("reads")
    long.to_csv(tmp_path / "long.csv")
    for name in ("counts.h5ad", "wide.csv", "long.csv"):
        assert main(["inspect", str(tmp_path / name)]) == 0
        assert "bins of read counts" in capsys.readouterr().out
    with pytest.raises(sp.InputError, match="looks like read counts"):
        sp.tl.sitka(counts)


def test_calls_may_take_the_place_of_counts():
    adata = count(CASES / "shallow.bam", bin_size=40)
    adata.X = np.full(adata.shape, 2, np.int8)
    assert (sp.get.copy_number(adata) == 2).all(axis=None)


def test_wig_files_of_counts(tmp_path, capsys):
    assert main(["inspect", str(WIGS)]) == 0
    assert "3 cells by 1,380 bins of read counts" in capsys.readouterr().out
    adata = sp.io.read_cn(WIGS)
    assert list(adata.obs_names) == ["c00", "c02", "c04"]
    assert adata.X[:, :2].tolist() == [[38, 38], [37, 41], [34, 33]]
    assert adata.var_names[1] == "1:500001-1000000"
    assert np.array_equal(sp.io.read_cn(WIGS / "c02.wig").X[0], adata.X[1])

    folder = shutil.copytree(WIGS, tmp_path / "wigs")
    lines = (WIGS / "c00.wig").read_text().splitlines()
    (folder / "gc.wig").write_text("\n".join(line if "fixedStep" in line else "0.4" for line in lines))
    with_gc = sp.io.read_cn(folder)
    assert (with_gc.n_obs, set(with_gc.var["gc"])) == (3, {0.4})
    (folder / "c05.wig").write_text("\n".join(lines[:-5]))
    with pytest.raises(sp.InputError, match=r"c05\.wig.*truncated"):
        sp.io.read_cn(folder)


def test_thousands_are_no_decimals(tmp_path):
    with pytest.raises(sp.InputError, match=r"1\.805.*thousands"):
        sp.io.read_cn(CASES / "counts_with_points.csv")
    assert sp.io.read_cn(CASES / "counts_with_points.csv", decimal=".").X[0, 0] == pytest.approx(1.805)

    (tmp_path / "all_high.csv").write_text("chr;start;end;a;b\n1;1;100;1.805;2.044\n1;101;200;1.597;3.120\n")
    with pytest.warns(sp.ScphyloWarning, match="thousands"):
        sp.io.read_cn(tmp_path / "all_high.csv")
    (tmp_path / "fractions.csv").write_text("chr;start;end;a;b\n1;1;100;1.805;2.044\n1;101;200;0.597;3.120\n")
    assert sp.io.read_cn(tmp_path / "fractions.csv").X[0, 1] == pytest.approx(0.597)


@pytest.mark.parametrize(
    ("keys", "field", "call"),
    [
        ("GT:AD:DP", "0/0:0,0:0", -1),
        ("GT:DP", "0|0:0", -1),
        ("GT:AD", "0/0:0,0", -1),
        ("GT:NR:NV", "0/0:0:0", -1),
        ("GT", "0/0", 0),
        ("GT:AD:DP", "0/0:.:.", 0),
        ("GT:AD:DP", "0/0:.,.:.", 0),
        ("GT:AD:DP", "0/0:0,0:12", 0),
        ("GT:AD:DP", "0/0:0:9", 0),
    ],
)
def test_a_reference_call_without_reads(keys, field, call, tmp_path):
    header = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tc1\tc2\n"
    (tmp_path / "a.vcf").write_text(f"{header}1\t9\t.\tA\tC\t.\t.\t.\t{keys}\t{field}\t0/1\n")
    assert sp.io.read_snv(tmp_path / "a.vcf").X[0, 0] == call


def test_the_calls_of_gatk():
    assert sp.io.read_snv(CASES / "no_reads_as_reference.vcf").X.ravel().tolist() == [-1, 1, 0]


def test_taxa_by_number(tmp_path):
    assert sp.io.read_tree(CASES / "taxa_by_number.nex").to_newick() == "((c1,c3),(c2,c4));"
    # A name goes before a number.
    (tmp_path / "a.nex").write_text(
        "#NEXUS\nbegin taxa; taxlabels 2 1 'x y'; end;\nbegin trees; tree t = ((1,3),2); end;"
    )
    assert sp.io.read_tree(tmp_path / "a.nex").to_newick() == "((1,'x y'),2);"


def test_infercnvs_table_of_genes(tmp_path):
    rows = [("c1", "chr1-region_2", 4, "A", "chr1", 1000, 9000), ("c2", "chr1-region_3", 2, "A", "chr1", 1000, 9000)]
    columns = ["cell_group_name", "gene_region_name", "state", "gene", "chr", "start", "end"]
    pd.DataFrame(rows, columns=columns).to_csv(tmp_path / "genes.dat", sep="\t", index=False)
    with pytest.warns(sp.ScphyloWarning, match="inferCNV's indices"):
        adata = sp.io.read_cn(tmp_path / "genes.dat", cell_column="cell_group_name")
    assert adata.X.ravel().tolist() == [3, 1]


def test_chromosomes_in_scientific_notation(tmp_path):
    def read(*chromosomes):
        (tmp_path / "a.tsv").write_text("chr\tstart\tend\tc1\n" + "".join(f"{c}\t1\t100\t2\n" for c in chromosomes))
        return list(sp.io.read_cn(tmp_path / "a.tsv").var["chr"])

    assert read("1E+00", "2.00E+00", "1.00E+01", "1,2E+01") == ["1", "2", "10", "12"]
    with pytest.raises(sp.InputError, match="scientific notation"):
        read("1E+00", "1E+01")


@pytest.mark.parametrize("n_empty", [1, 4])
def test_cells_without_any_copy_are_removed(n_empty):
    adata = sp.io.read_cn(CASES / "empty_wells.csv")[4 - n_empty :].copy()
    sp.run(adata)
    assert sp.get.removed(adata)["reason"].to_dict() == {f"c{4 - i}": "no copies" for i in range(n_empty)}


def test_zeros_are_usual_on_a_haplotype_and_in_markers():
    rarely_one = np.eye(10, dtype=np.int8)
    adata = cn(rarely_one + 1, B=2 * rarely_one, markers=rarely_one)
    for layer in ("B", "markers"):
        assert sp.pp.filter_cells(adata, layer=layer, copy=True).n_obs == 10


def test_the_genome_by_ncbis_name(fitted):
    bands = [sp.get.events(fitted, "clone", genome=name)["band"].tolist() for name in ("T2T-CHM13v2.0", "hs1")]
    assert bands[0] == bands[1]


def test_the_events_of_ancestors_can_be_joined_to_the_newick(tmp_path):
    import ete3

    adata = sp.sim.copy_number(12, n_bins=300)
    sp.tl.distance_tree(adata)
    sp.tl.ancestral_profiles(adata, tree="distance_tree")
    sp.io.write_tree(adata, tmp_path / "tree.nwk", tree="distance_tree")
    sp.io.write_events(adata, tmp_path / "events.csv", key="ancestors")

    tree = sp.get.tree(adata, "distance_tree")
    tagged = [node for node in ete3.Tree(str(tmp_path / "tree.nwk")).traverse() if "node" in node.features]
    cells_by_tag = {int(node.node): set(node.get_leaf_names()) for node in tagged}
    nodes = set(pd.read_csv(tmp_path / "events.csv")["node"])
    assert len(nodes) > 5
    for node in nodes:
        start, stop = tree.spans[node]
        assert cells_by_tag[node] == set(tree.cells[tree.cell_order][start:stop])
