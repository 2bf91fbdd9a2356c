import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from support.alignments import BIN, CELLS, LENGTH, STATES, write_alignments
from support.data import real

OPTIONS = {"bin_size": BIN, "min_reads": 1}


def write_vcf(path, records):
    header = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tpatient\n"
    path.write_text(header + "".join("{}\t{}\t.\t{}\t{}\t.\t.\t.\tGT\t{}\n".format(*record) for record in records))
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reads")
    write_alignments(folder / "all.bam", range(6))
    ways = [("A", "C", "0|1"), ("C", "A", "1|0")]
    write_vcf(folder / "snps.vcf", [(c + 1, 100 * i + 10, *ways[i % 2]) for c, i in np.ndindex(4, LENGTH // 100)])
    (folder / "genome.fa").write_text("".join(f">chr{i}\n{'TTGC' * (LENGTH // 4)}\n" for i in range(1, 5)))
    return folder


def test_a_bam_and_a_vcf_go_through_to_the_right_calls(folder, tmp_path):
    normal = write_alignments(tmp_path / "normal.bam", [0])
    adata = sp.io.count_reads(folder / "all.bam", vcf=folder / "snps.vcf", normal=normal, **OPTIONS)
    assert np.array_equal(adata.obsm["snp_B"].toarray(), STATES[..., 1].repeat(LENGTH // 100, axis=1))
    sp.tl.chisel(adata, block_size=400, min_clone_cells=3, n_clusterings=3)
    found = np.stack([adata.layers["chisel_A"], adata.layers["chisel_B"]], axis=2)
    assert np.array_equal(np.sort(found), np.sort(STATES).repeat(LENGTH // BIN, axis=1))
    assert list(adata.obs["chisel_clone"]) == list("AAABBB")


@pytest.mark.parametrize("way", ["per cell", "read groups", "cram"])
def test_each_way_of_naming_cells(folder, tmp_path, way):
    if way == "per cell":
        files = [write_alignments(tmp_path / f"{name}.bam", [i]) for i, name in enumerate(CELLS)]
    elif way == "read groups":
        files = write_alignments(tmp_path / "a.bam", range(6), tag="RG")
    else:
        files = write_alignments(tmp_path / "a.cram", range(6), mode="wc", reference_filename=str(folder / "genome.fa"))
    adata = sp.io.count_reads(files, reference=folder / "genome.fa", barcodes=CELLS[2:], **OPTIONS)
    assert list(adata.obs_names) == CELLS[2:]
    assert np.array_equal(adata.X, BIN // 100 * STATES[2:].sum(axis=2).repeat(LENGTH // BIN, axis=1))
    assert (adata.var["gc"] == 0.5).all()


def test_bad_files_are_refused(folder, tmp_path):
    whole = (folder / "all.bam").read_bytes()
    (tmp_path / "bare.bam").write_bytes(whole)
    (tmp_path / "cut.bam").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "cut.bam.bai").write_bytes((folder / "all.bam.bai").read_bytes())
    unphased = write_vcf(tmp_path / "a.vcf", [(1, 10, "A", "C", "0/1")])
    for path, options, message in [
        (tmp_path / "bare.bam", {}, "no index"),
        (tmp_path / "cut.bam", {}, "truncated"),
        (folder / "all.bam", {"cell_tag": "XC"}, "no tag XC"),
        (folder / "all.bam", {"vcf": unphased}, "unphased"),
        (folder / "all.bam", {"chromosomes": ["X"]}, "absent"),
        (folder / "all.bam", {"barcodes": ["other"]}, "No listed cell"),
    ]:
        with pytest.raises(sp.InputError, match=message):
            sp.io.count_reads(path, **OPTIONS, **options)


def test_the_originals_counts_of_a_real_bam(tmp_path):
    reads, bases = (
        pd.read_csv(real(f"chisel/tiny_bam/{kind}_counts.tsv"), sep="\t", header=None, dtype={0: str})
        for kind in ("read", "base")
    )
    sites = pd.read_csv(real("chisel/tiny_bam/test.vcf"), sep="\t", comment="#", header=None, dtype=str)
    sites = sites[(sites[3] + sites[4]).str.len() == 2]
    vcf = write_vcf(tmp_path / "a.vcf", [(*site, "0|1") for site in sites[[0, 1, 3, 4]].to_numpy()])
    adata = sp.io.count_reads(real("chisel/tiny_bam/test.bam"), vcf=vcf, chromosomes=reads[0].unique(), min_reads=1)
    # The original drops the suffixes, which merges cells.
    cells = adata.obs_names.str.partition("-").get_level_values(0)

    def entries(matrix, columns):
        table = pd.DataFrame(matrix, cells, list(columns)).groupby(level=0).sum().unstack()
        return table[table > 0].to_dict()

    assert entries(adata.X, adata.var["chr"]) == reads.set_index([0, 1])[2].to_dict()
    for side, column in {"A": 3, "B": 4}.items():
        expected = bases[bases[3] == bases[0].map(sites.set_index(0)[column])].set_index([0, 2])[4].to_dict()
        assert entries(adata.obsm[f"snp_{side}"].toarray(), adata.uns["snps"]["chr"]) == expected


def test_processes_count_alike(folder, monkeypatch):
    alone = sp.io.count_reads(folder / "all.bam", vcf=folder / "snps.vcf", n_jobs=1, **OPTIONS)
    monkeypatch.setattr("scphylo_data.io._bam._WORTH_PROCESSES", 0)
    shared = sp.io.count_reads(folder / "all.bam", vcf=folder / "snps.vcf", n_jobs=2, **OPTIONS)
    assert np.array_equal(alone.X, shared.X)
    assert (alone.obsm["snp_A"] != shared.obsm["snp_A"]).nnz == 0
