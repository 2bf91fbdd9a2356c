"""Counting reads at given SNVs, and finding somatic ones."""

import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pysam
import pytest
from scipy import sparse, special, stats

import scphylo as sp
from scphylo_data.formats.alignments import candidates, counting
from scphylo_data.formats.alignments.headers import open_alignments
from scphylo_data.text.source import Source
from scphylo_methods.snvs.somatic import Pooled, Rates, log_likelihoods, somatic_probabilities
from support.snv_alignments import Tumour

HEADER = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"


@pytest.fixture(scope="module")
def tumour():
    return Tumour.draw(length=8000, n_each=25)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, tumour):
    folder = tmp_path_factory.mktemp("snvs")
    tumour.write_fasta(folder / "genome.fa")
    tumour.write_sites(folder / "sites.vcf")
    tumour.write_reads(folder / "normal.bam", 40, purity=0.08, seed=1)
    return folder


@pytest.fixture(scope="module")
def molecules(folder, tumour):
    return tumour.write_reads(folder / "cells.bam", 60)


@pytest.fixture(scope="module")
def counted(folder, molecules):
    return sp.io.count_snvs(folder / "cells.bam", sites=folder / "sites.vcf")


def as_table(snvs, layer):
    # In newer releases, anndata's own `to_df` keeps a layer sparse, and pandas cannot subtract such columns of int32.
    return pd.DataFrame(snvs.layers[layer].toarray(), snvs.obs_names, snvs.var_names)


def entries(snvs):
    """The molecules by cell, variant and whether they show it."""
    alt = as_table(snvs, "alt").stack()
    ref = as_table(snvs, "total").stack() - alt
    by_allele = {True: alt, False: ref}
    return +Counter({(*entry, is_alt): n for is_alt, counts in by_allele.items() for entry, n in counts.items()})


def split_by_cell(bam, folder):
    folder.mkdir()
    with pysam.AlignmentFile(bam) as file:
        reads = list(file)
        for cell in {read.get_tag("CB") for read in reads}:
            with pysam.AlignmentFile(folder / f"{cell}.bam", "wb", template=file) as own:
                for read in reads:
                    if read.get_tag("CB") == cell:
                        own.write(read)
    return folder


def test_the_counts_are_the_simulated_molecules(counted, molecules, tumour):
    assert entries(counted) == molecules
    assert list(counted.var_names) == list(tumour.variants.index)
    assert all(sparse.issparse(counted.layers[name]) for name in ("alt", "total"))


def test_the_counts_are_those_of_samtools_mpileup(folder, counted, tumour):
    # The two ends of a fragment disagree at one-sided artefacts, and samtools then chooses by chance.
    sites = counted.var[(tumour.variants["kind"] != "one strand").to_numpy()]
    pileup = pysam.mpileup("-B", "-q", "13", "-Q", "13", "--no-output-ends", str(folder / "cells.bam"))
    bases = {(row[0], int(row[1])): row[4].upper() for row in map(str.split, pileup.splitlines())}
    alt = as_table(counted, "alt").sum()
    total = as_table(counted, "total").sum()
    for name, site in sites.iterrows():
        seen = bases[f"chr{site['chr']}", site["pos"]]
        assert (alt[name], total[name] - alt[name]) == (seen.count(site["alt"]), seen.count(site["ref"]))


def test_merging_the_tally_changes_no_count(folder, molecules, monkeypatch):
    monkeypatch.setattr(counting, "_MAX_HITS", 50)
    assert entries(sp.io.count_snvs(folder / "cells.bam", sites=folder / "sites.vcf")) == molecules


def test_a_file_for_each_cell_gives_the_same(folder, molecules, tmp_path):
    files = split_by_cell(folder / "cells.bam", tmp_path / "cells")
    assert entries(sp.io.count_snvs(files, sites=folder / "sites.vcf")) == molecules
    search = {"reference": folder / "genome.fa", "normal": folder / "normal.bam"}
    assert entries(sp.io.count_snvs(files, **search)) == entries(sp.io.count_snvs(folder / "cells.bam", **search))


def test_cram_gives_the_same(folder, molecules, tmp_path):
    reference = str(shutil.copy(folder / "genome.fa", tmp_path))
    cram = str(tmp_path / "cells.cram")
    pysam.view("-C", "-T", reference, "-o", cram, str(folder / "cells.bam"), catch_stdout=False)
    assert entries(sp.io.count_snvs(cram, sites=folder / "sites.vcf", reference=reference)) == molecules


def test_cells_and_chromosomes_can_be_chosen(folder, counted):
    cells = ["cell07-1", "cell02-1"]
    snvs = sp.io.count_snvs(
        folder / "cells.bam", sites=folder / "sites.vcf", barcodes=cells, chromosomes="2", normal=folder / "normal.bam"
    )
    assert list(snvs.obs_names) == cells
    assert entries(snvs) == entries(counted[cells, counted.var["chr"] == "2"])
    assert snvs.var["normal_total"].median() == pytest.approx(40, abs=5)


def test_empty_droplets_are_no_cells(folder, counted, tmp_path):
    with pysam.AlignmentFile(folder / "cells.bam") as file, pysam.AlignmentFile(tmp_path / "a.bam", "wb", file) as copy:
        for number, read in enumerate(file):
            if number % 10 == 0:
                read.set_tag("CB", f"droplet{number % 3000}")
            copy.write(read)
    assert list(sp.io.count_snvs(tmp_path / "a.bam", sites=folder / "sites.vcf").obs_names) == list(counted.obs_names)


def test_only_the_passed_snvs_of_a_callers_file_count(folder, counted, tmp_path):
    first, second = counted.var.iloc[:2].itertuples()
    other = next(base for base in "ACGT" if base not in (first.ref, first.alt))
    records = [
        f"1\t{second.pos}\t.\t{second.ref}\t{second.alt}\t.\tweak_evidence\t.\tGT\t0/0\t0/1",
        f"1\t{first.pos}\t.\t{first.ref.lower()}\t{first.alt},{other},{first.ref}T\t.\tPASS\t.\tGT\t0/0\t0/1",
        f"chr1\t{first.pos}\t.\t{first.ref}\t{first.alt}\t.\t.\t.\tGT\t0/0\t0/1",
        "chrUn\t5\t.\tA\tC\t.\tPASS\t.\tGT\t0/0\t0/1",
    ]
    (tmp_path / "calls.vcf").write_text(HEADER + "\n".join(records))
    with pytest.warns(sp.ScphyloWarning) as caught:
        snvs = sp.io.count_snvs(folder / "cells.bam", sites=tmp_path / "calls.vcf")
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("1 indels", "weak_evidence", "no contig"))
    assert list(snvs.var["alt"]) == [first.alt, other]
    assert entries(snvs[:, :1]) == entries(counted[:, :1])


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("##contig=<ID=chr1,length=9000>\n" + HEADER + "chr1\t5\t.\tA\tC\t.\t.\t.", "9,000 bases, but 8,000"),
        (HEADER + "chr1\t8001\t.\tA\tC\t.\t.\t.", "outside its chromosome"),
        (HEADER + "chr1\t5\t.\tA\tAC\t.\t.\t.", "lists no SNV"),
        (HEADER + "chr9\t5\t.\tA\tC\t.\t.\t.", "no site lies on"),
        ("chr1\t4\t5\n", "expected a VCF record"),
        (HEADER + "".join(f"chr1\t{pos}\t.\tA\tC\t.\t.\t.\n" for pos in range(1, 30)), "does not match this reference"),
    ],
)
def test_bad_sites_are_refused(folder, molecules, tmp_path, text, problem):
    (tmp_path / "sites.vcf").write_text(text)
    reference = folder / "genome.fa" if "reference" in problem else None
    with pytest.raises(sp.InputError, match=problem):
        sp.io.count_snvs(folder / "cells.bam", sites=tmp_path / "sites.vcf", reference=reference)


def test_a_search_needs_the_right_reference_and_a_normal(folder, molecules, tmp_path):
    cells = folder / "cells.bam"
    with pytest.raises(sp.InputError, match="`reference=` and `normal=`"):
        sp.io.count_snvs(cells, reference=folder / "genome.fa")
    with pytest.raises(sp.InputError, match="no chromosome 1 of 8,000 bases"):
        sp.io.count_snvs(cells, reference=Tumour.draw().write_fasta(tmp_path / "other.fa"), normal=cells)
    with pytest.raises(sp.InputError, match="is a normal sample"):
        sp.io.count_snvs(cells, reference=folder / "genome.fa", normal=cells)


def test_somatic_sites_are_found(folder, counted, tumour):
    snvs = sp.io.count_snvs(folder / "cells.bam", reference=folder / "genome.fa", normal=folder / "normal.bam")
    somatic = tumour.variants.index[tumour.variants["kind"] == "somatic"]
    # Now and then, the normal has none of the misaligned reads by chance, and nothing can tell.
    kinds = tumour.variants["kind"].reindex(snvs.var_names)
    assert (kinds == "misaligned").sum() <= 2
    assert (kinds[kinds != "misaligned"] == "somatic").mean() >= 0.95
    assert somatic.isin(snvs.var_names).mean() >= 0.9
    assert entries(snvs[:, snvs.var_names.isin(somatic)]) == entries(counted[:, somatic.intersection(snvs.var_names)])


def test_a_site_needs_two_kept_cells_and_a_usual_depth(folder, molecules, tumour, tmp_path):
    search = {"reference": folder / "genome.fa", "normal": folder / "normal.bam"}
    of_two = sp.io.count_snvs(folder / "cells.bam", barcodes=["cell00-1", "cell01-1"], **search)
    assert (of_two.layers["alt"].toarray() > 0).all()

    deep = of_two.var.iloc[0]
    with pysam.AlignmentFile(folder / "cells.bam") as file, pysam.AlignmentFile(tmp_path / "a.bam", "wb", file) as copy:
        for read in file:
            is_near = read.reference_name == f"chr{deep['chr']}" and abs(read.reference_start - deep["pos"]) < 100
            for _ in range(8 if is_near else 1):
                read.query_name += "x"
                copy.write(read)
    assert deep.name not in sp.io.count_snvs(tmp_path / "a.bam", **search).var_names


def test_mismatches_are_those_of_pysams_aligned_pairs(tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    genome = "".join(random.choice(list("ACGTacgtN"), 60))
    (tmp_path / "genome.fa").write_text(f">1\n{genome}\n")
    cells_by_allele = {}
    n_bases = 0
    with pysam.AlignmentFile(tmp_path / "a.bam", "wb", header={"SQ": [{"SN": "1", "LN": 60}]}) as file:
        for number, start in enumerate(np.sort(random.integers(35, size=150))):
            read = pysam.AlignedSegment(file.header)
            read.query_name = str(number)
            read.reference_id = 0
            read.reference_start = start
            read.flag = int(random.choice([0, 16]))
            read.mapping_quality = 60
            read.cigarstring = str(random.choice(["12M", "2H3S4M2I3M", "3=4D2X5N6M1S"]))
            read.query_sequence = "".join(random.choice(list("ACGTN="), 12))
            read.query_qualities = random.choice([5, 30, 30], 12).astype(np.uint8).tobytes()
            read.set_tag("CB", str(number % 7))
            file.write(read)
            for in_read, position in read.get_aligned_pairs(matches_only=True):
                ref = genome[position].upper()
                base = read.query_sequence[in_read]
                is_compared = ref != "N" and read.query_qualities[in_read] > 13
                n_bases += is_compared
                if is_compared and base not in (ref, "N", "="):
                    cells_by_allele.setdefault((position + 1, ref, base), []).append((number % 7, read.is_reverse))

    monkeypatch.setattr(candidates, "_STRETCH", 16)
    monkeypatch.setattr(candidates, "_MOST_MISMATCHES", 40)
    files = [(open_alignments(Source(tmp_path / "a.bam"), None), "CB")]
    found = candidates.find_candidates(
        files, Source(tmp_path / "genome.fa"), {"1": 60}, min_mapq=13, min_base_quality=13, n_jobs=1
    )
    shared = {allele: seen for allele, seen in cells_by_allele.items() if len({cell for cell, _ in seen}) > 1}
    strands = {allele: Counter(is_reverse for _, is_reverse in set(seen)) for allele, seen in shared.items()}
    expected = [["1", *allele, cells[False], cells[True]] for allele, cells in sorted(strands.items())]
    assert found.sites.to_numpy().tolist() == expected
    assert found.n_bases == n_bases
    assert found.n_lone == sum(len(seen) for allele, seen in cells_by_allele.items() if allele not in shared)


def test_the_likelihood_of_a_somatic_site_is_the_written_one():
    site = Pooled(*np.array([[9], [51], [1], [29], [5], [3]]))
    mean_in_normal = 0.001 + 0.1 * 10 / 62
    tumour = stats.betabinom.logpmf(9, 60, 1, 1) - np.log(special.comb(60, 9))
    normal = stats.betabinom.logpmf(1, 30, 1, 1 / mean_in_normal - 1) - np.log(30)
    assert log_likelihoods(site, Rates(0.001, 0.1))["somatic"][0] == pytest.approx(tumour + normal + 8 * np.log(0.5))


@pytest.mark.parametrize("contamination", [0, 0.2])
def test_the_normal_may_hold_tumour_cells(contamination):
    random = np.random.default_rng(0)
    is_somatic = np.arange(2000) < 300
    alt = random.binomial(60, 0.5, 2000)
    in_normal = random.binomial(40, np.where(is_somatic, 0.5 * contamination, 0.5))
    forward = random.binomial(alt, 0.5)
    sites = Pooled(alt, 60 - alt, in_normal, 40 - in_normal, forward, alt - forward)
    called = pd.Series(somatic_probabilities(sites, n_lone=60_000, n_bases=60_000_000) > 0.5)
    assert called[is_somatic].mean() > 0.97
    assert called[~is_somatic].mean() < 0.005
