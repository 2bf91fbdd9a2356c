"""Inputs that are cut short, damaged, too large, or no files at all."""

import gzip
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import scphylo as sp
from scphylo.cli import main
from support.data import cn

CASES = Path(__file__).parents[2] / "cases" / "sturdiness"
BGZF_END_BYTES = 28


@pytest.fixture(autouse=True)
def _local_references(monkeypatch, tmp_path):
    monkeypatch.setenv("REF_PATH", str(tmp_path))


def count(path, **options):
    return sp.io.count_reads(path, **{"bin_size": 1000, "min_reads": 1} | options)


def test_a_cram_that_ends_with_a_block(tmp_path):
    assert count(CASES / "whole.cram", reference=CASES / "genome.fa").X.sum() == 400
    for name in ("whole.cram", "cut_short.cram"):
        shutil.copy(CASES / name, tmp_path)
    for path in (CASES / "cut_short.cram", tmp_path):
        with pytest.raises(sp.InputError, match=r"cut_short\.cram.*truncated"):
            count(path, reference=CASES / "genome.fa")


def test_a_vcf_that_ends_with_a_block():
    with pytest.raises(sp.InputError, match="truncated"):
        sp.io.read_snv(CASES / "cut_short.vcf.gz")
    with pytest.raises(sp.InputError, match="truncated"):
        count(CASES / "poor_bases.bam", vcf=CASES / "cut_short.vcf.gz")


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("states.csv", sp.io.read_cn),
        ("genes_with_strand.tsv", sp.io.read_genes),
        ("genes_with_strand.tsv", sp.io.read_bed),
        ("my_tree.nwk", sp.io.read_tree),
    ],
)
def test_only_bgzip_needs_an_end_marker(name, read, tmp_path):
    import pysam

    path = tmp_path / "packed.gz"
    path.write_bytes(gzip.compress((CASES / name).read_bytes()))
    read(path)
    pysam.tabix_compress(str(CASES / name), str(path), force=True)
    read(path)
    path.write_bytes(path.read_bytes()[:-BGZF_END_BYTES])
    with pytest.raises(sp.InputError, match="truncated"):
        read(path)


@pytest.fixture
def pipe(tmp_path):
    """A pipe that nobody writes to, so that a reader which opened it would wait for ever."""
    os.mkfifo(tmp_path / "input")
    return tmp_path / "input"


@pytest.mark.parametrize(
    "read",
    [
        *(sp.io.read_genes, sp.io.read_bed, sp.io.read_cn, sp.io.read_snv, sp.io.read_tree, sp.io.read_chisel, count),
        lambda pipe: count(CASES / "poor_bases.bam", vcf=pipe),
        lambda pipe: count(CASES / "poor_bases.bam", barcodes=pipe),
        lambda pipe: count(CASES / "poor_bases.bam", normal=pipe),
        lambda pipe: count(CASES / "whole.cram", reference=pipe),
        lambda pipe: sp.io.read_cn(CASES / "states.csv", metrics=pipe),
        lambda pipe: sp.pp.annotate_bins(sp.io.read_cn(CASES / "states.csv"), pipe),
        lambda pipe: sp.tl.clones(sp.io.read_cn(CASES / "states.csv"), tree=str(pipe)),
        lambda pipe: sp.run(sp.io.read_cn(CASES / "states.csv"), genome=str(pipe)),
    ],
)
def test_a_pipe_is_refused(read, pipe):
    with pytest.raises(sp.InputError, match="is a pipe"):
        read(pipe)


def test_the_command_refuses_a_pipe(pipe, capsys):
    assert main(["inspect", str(pipe)]) == 2
    assert "is a pipe" in capsys.readouterr().err


@pytest.mark.parametrize("backed", [False, True])
@pytest.mark.filterwarnings("ignore:Writing zarr v2", "ignore:.*onsolidated metadata")
def test_a_damaged_chunk(backed, tmp_path):
    sp.io.read_cn(CASES / "states.csv").write_zarr(tmp_path / "states.zarr")
    chunks = [path for path in (tmp_path / "states.zarr/X").rglob("[0-9]*") if path.is_file()]
    chunks[0].write_bytes(chunks[0].read_bytes()[: chunks[0].stat().st_size // 2])
    with pytest.raises(sp.InputError, match="damaged"):
        sp.get.copy_number(sp.io.read_cn(tmp_path / "states.zarr", backed=backed))


def test_what_is_packed_in_the_wrong_way(tmp_path):
    with pytest.raises(sp.InputError, match="BGZF"):
        count(CASES / "plain_gzip.bam")
    sp.io.read_cn(CASES / "states.csv").write_h5ad(tmp_path / "states.h5ad")
    (tmp_path / "states.h5ad.gz").write_bytes(gzip.compress((tmp_path / "states.h5ad").read_bytes()))
    with pytest.raises(sp.InputError, match="HDF5 inside gzip"):
        sp.io.read_cn(tmp_path / "states.h5ad.gz")
    (tmp_path / "states.zst").write_bytes(b"\x28\xb5\x2f\xfd" + b"x" * 50)
    with pytest.raises(sp.InputError, match="zstd -d"):
        sp.io.read_cn(tmp_path / "states.zst")


def test_a_reference_that_cannot_decode_the_cram(tmp_path):
    for name, lacking in {"without_prefix.fa": "chr1", "without_decoy.fa": "chrUn_decoy"}.items():
        with pytest.raises(sp.InputError, match=f"lacks '{lacking}'"):
            count(CASES / "whole.cram", reference=CASES / name)
        with pytest.raises(sp.InputError, match=f"lacks '{lacking}'"):
            count([CASES / "whole.cram"], reference=CASES / name)
    (tmp_path / "genome.fa.gz").write_bytes(gzip.compress((CASES / "genome.fa").read_bytes()))
    with pytest.raises(sp.InputError, match="bgzip"):
        count(CASES / "whole.cram", reference=tmp_path / "genome.fa.gz")


@pytest.mark.parametrize("bin_size", [5, 500])
def test_bins_that_were_meant_in_another_unit(bin_size):
    with pytest.raises(sp.InputError, match=f"bin size of {bin_size} bases"):
        count(CASES / "long_genome.bam", bin_size=bin_size)


@pytest.fixture
def one_gigabyte(monkeypatch):
    monkeypatch.setattr("scphylo_core.runtime.errors.most_memory", lambda: 10**9)


def test_a_matrix_that_cannot_be_loaded(one_gigabyte, tmp_path):
    adata = sp.io.read_cn(CASES / "states.csv")
    adata.write_h5ad(tmp_path / "large.h5ad")
    with h5py.File(tmp_path / "large.h5ad", "r+") as file:
        file["layers"].create_dataset("reads", (100_000, 60_000), np.int8, chunks=(10, 60_000))
    with pytest.raises(sp.InputError, match=r"6\.0 GB of memory.*backed=True"):
        sp.io.read_cn(tmp_path / "large.h5ad")


def test_distances_that_cannot_be_held(one_gigabyte):
    with pytest.raises(MemoryError, match=r"20,000 cells.*memory"):
        sp.tl.distance_tree(cn(np.full((20_000, 2), 2)))
