from array import array
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pysam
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


@pytest.mark.parametrize("way", ["per cell", "folder", "read groups", "cram"])
def test_each_way_of_naming_cells(folder, tmp_path, way):
    if way in ("per cell", "folder"):
        files = [write_alignments(tmp_path / f"{name}.bam", [i]) for i, name in enumerate(CELLS)]
        files = tmp_path if way == "folder" else files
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
    (tmp_path / "spoilt.bam").write_bytes(whole[:-2000] + bytes(1000) + whole[-1000:])
    pysam.sort("-n", "-o", str(tmp_path / "by_name.bam"), str(folder / "all.bam"))
    (tmp_path / "cut.bam").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "cut.bam.bai").write_bytes((folder / "all.bam.bai").read_bytes())
    unphased = write_vcf(tmp_path / "a.vcf", [(1, 10, "A", "C", "0/1")])
    for path, options, message in [
        (tmp_path / "spoilt.bam", {}, "damaged"),
        (tmp_path / "by_name.bam", {}, "not sorted"),
        (folder / "snps.vcf", {}, "no aligned BAM"),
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

    # The original counts a split read once for each of its pieces.
    with pysam.AlignmentFile(real("chisel/tiny_bam/test.bam")) as file:
        pieces = [read for read in file if read.is_supplementary and read.mapping_quality >= 13]
    extra = Counter((read.reference_name, read.get_tag("CB").partition("-")[0]) for read in pieces)
    assert entries(adata.X, adata.var["chr"]) == Counter(reads.set_index([0, 1])[2].to_dict()) - extra
    for side, column in {"A": 3, "B": 4}.items():
        expected = bases[bases[3] == bases[0].map(sites.set_index(0)[column])].set_index([0, 2])[4].to_dict()
        assert entries(adata.obsm[f"snp_{side}"].toarray(), adata.uns["snps"]["chr"]) == expected


def test_processes_count_alike(folder):
    alone = sp.io.count_reads(folder / "all.bam", vcf=folder / "snps.vcf", n_jobs=1, **OPTIONS)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        shared = sp.io.count_reads(folder / "all.bam", vcf=folder / "snps.vcf", executor=pool, **OPTIONS)
    assert np.array_equal(alone.X, shared.X)
    assert (alone.obsm["snp_A"] != shared.obsm["snp_A"]).nnz == 0


def random_pairs(path, random):
    """Mates with all kinds of CIGAR, flag and tag, on contigs that are out of order."""
    reads = []
    header = pysam.AlignmentHeader.from_references(["chr2", "chrM", "chr1"], [3000] * 3)
    for name in range(3000):
        contig = int(random.integers(3))
        starts = (random.integers(2700) + random.integers(80, size=2)).tolist()
        cell = random.choice(["a", "bb", 7, 70_000, None])
        for start, mate in (starts, starts[::-1]):
            read = pysam.AlignedSegment(header)
            read.query_name = str(name)
            read.reference_id = contig
            read.reference_start = start
            read.next_reference_id = contig
            read.next_reference_start = mate
            read.flag = int(random.choice([1, 1, 1, 17, 1025, 257, 2049]))
            read.mapping_quality = random.choice([5, 60, 60])
            read.cigarstring = random.choice(["41M", "5S10M3D20=6X", "3H10M5I5M20N21M"])
            read.query_sequence = "".join(random.choice(list("ACGN"), 41))
            read.query_qualities = array("B", random.choice([2, 12, 13, 40], 41).tolist())
            tags = [("XB", array("h", [1, 2, 3])), ("XZ", "CBZ"), ("XF", 0.5)]
            if cell is not None:
                tags.append(("CB", cell))
            read.set_tags(tags)
            reads.append(read)
    reads.sort(key=lambda read: (read.reference_id, read.reference_start))
    with pysam.AlignmentFile(str(path), "wb", header=header) as file:
        for read in reads:
            file.write(read)
    return reads


def test_counts_equal_those_of_a_plain_loop(tmp_path, monkeypatch):
    monkeypatch.setattr("scphylo_data.formats.alignments.stream._CHUNK_BYTES", 5000)
    monkeypatch.setattr("scphylo_data.formats.alignments.counting._MAX_HITS", 50)
    depth = Counter()
    alleles = {}
    ends = {}
    for read in random_pairs(tmp_path / "a.bam", np.random.default_rng(0)):
        if read.flag & 0x500 or read.mapping_quality < 13 or not read.has_tag("CB") or read.reference_name == "chrM":
            continue
        cell = str(read.get_tag("CB"))
        number = int(read.reference_name[3]) - 1
        if not read.is_supplementary:
            is_new_molecule = read.reference_start >= ends.get(read.query_name, 0)
            depth[cell, 3 * number + read.reference_start // 1000] += is_new_molecule
            ends[read.query_name] = read.reference_end
        for offset, at in read.get_aligned_pairs(matches_only=True):
            if at % 10 == 0 and read.query_sequence[offset] in "AC" and read.query_qualities[offset] >= 13:
                alleles.setdefault((read.query_name, cell, 300 * number + at // 10), read.query_sequence[offset])
    vcf = write_vcf(tmp_path / "a.vcf", [(c, at + 1, "A", "C", "0|1") for c in (1, 2) for at in range(0, 3000, 10)])
    adata = sp.io.count_reads(tmp_path / "a.bam", vcf=vcf, bin_size=1000, min_reads=1)

    def entries(matrix):
        return {(adata.obs_names[row], column): n for (row, column), n in np.ndenumerate(matrix) if n}

    assert entries(adata.X) == +depth
    for side, base in zip("AB", "AC", strict=True):
        expected = Counter(key[1:] for key, seen in alleles.items() if seen == base)
        assert entries(adata.obsm[f"snp_{side}"].toarray()) == expected
