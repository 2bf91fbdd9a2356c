"""Small alignment files on which counting can go wrong. `cells.bam` has 8 cells, of which 4 lost B on chromosome 1."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from scphylo.cli import main

CASES = Path(__file__).parents[2] / "cases" / "reads"


def count(name="cells.bam", **options):
    files = {key: CASES / value for key, value in options.items() if key in ("vcf", "reference", "normal")}
    alignments = CASES / name if isinstance(name, str) else [CASES / name[0]]
    return sp.io.count_reads(alignments, **{"bin_size": 5000, "min_reads": 1} | options | files)


@pytest.mark.parametrize("vcf", ["phased.vcf", "phased.bcf"])
def test_all_reads_are_counted(vcf):
    adata = count(vcf=vcf, reference="genome.fa")
    assert [adata.X.sum(), adata.obsm["snp_A"].sum(), adata.obsm["snp_B"].sum()] == [7040, 3840, 3200]


def test_snps_of_another_build():
    with pytest.raises(sp.InputError, match="REF of 88 of the 120 SNPs does not match"):
        count(vcf="other_build.vcf", reference="genome.fa")


def test_snps_on_unknown_contigs_are_named_and_others_not():
    with pytest.warns(sp.ScphyloWarning, match=r"80 of 120 SNPs.*NC_000002\.11"):
        count(vcf="odd_contigs.vcf")
    assert len(count(vcf="phased.vcf", chromosomes=["2"]).uns["snps"]["pos"]) == 40


def test_an_empty_normal():
    with pytest.raises(sp.InputError, match="normal has no reads"):
        count(normal="empty_normal.bam")


def test_one_chromosome_by_its_name():
    assert set(count(chromosomes="12").var["chr"]) == {"12"}


def test_only_snps_that_passed():
    assert len(count(vcf="filtered.vcf").uns["snps"]["pos"]) == 60


def test_blocks_end_with_their_phase_sets():
    adata = count(vcf="phase_sets.vcf")
    sp.tl.chisel(adata, min_clone_cells=3)
    assert set(adata.to_df("chisel_baf").loc["cell04":, (adata.var["chr"] == "1").to_numpy()].to_numpy().flat) <= {0, 1}


def test_lanes_are_joined_by_their_sample():
    assert list(count("lanes.bam").X.sum(axis=1)) == [20] * 3
    assert count("group_per_cell.bam").n_obs == 3


def test_overlapping_mates_are_one_molecule():
    adata = count(["mates.bam"], vcf="phased.vcf")
    assert adata.X.sum() == adata.obsm["snp_A"].sum() + adata.obsm["snp_B"].sum() == 20


def test_a_whole_genome():
    assert np.count_nonzero(count(["whole_genome.bam"], bin_size=500_000).X == 2) == 5720


@pytest.mark.parametrize("command", [["chisel", "--min-clone-cells", "3"], ["run"]], ids=lambda words: words[0])
@pytest.mark.filterwarnings("ignore:No 14 cells")
def test_commands_start_from_alignments(tmp_path, command):
    files = [str(CASES / "cells.bam"), "--vcf", str(CASES / "phased.vcf"), "-o", str(tmp_path)]
    assert main([*command, *files, "--bin-size", "5000", "--min-reads", "1"]) == 0
    clones = pd.read_csv(tmp_path / "clones.csv", index_col=0)["clone_id"].sort_index()
    assert list(pd.factorize(clones)[0]) == [0] * 4 + [1] * 4
    assert (tmp_path / "heatmap.png").exists()
    assert anndata.read_h5ad(tmp_path / "counts.h5ad").X.sum() == 7040


def test_a_late_failure_keeps_the_counts(tmp_path, capsys):
    command = ["run", str(CASES / "cells.bam"), "--bin-size", "500", "--min-reads", "1", "-o", str(tmp_path)]
    assert main([*command, "--ploidy", "many"]) == 2
    assert "counts.h5ad" in capsys.readouterr().out
    assert anndata.read_h5ad(tmp_path / "counts.h5ad").X.sum() == 7040
