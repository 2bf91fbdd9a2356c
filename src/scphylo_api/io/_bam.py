"""Counting reads in bins and at SNPs, straight from alignments."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import InputError, check_count, examples, warn
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import ExecutorLike, blocks, stream_tasks
from scphylo_core.runtime.progress import notify
from scphylo_data.formats.alignments import phased_snps
from scphylo_data.formats.alignments.headers import SUFFIXES, Header, find_cell_tag, read_header
from scphylo_data.formats.tracks import fasta_gc
from scphylo_data.formats.variants.folders import read_names
from scphylo_data.genome import Bins, chromosome_column, chromosome_name, chromosome_rank, region_name
from scphylo_data.genome.chromosomes import SEX_CHROMOSOMES
from scphylo_data.inputs.reads import NORMAL_READS, Snps
from scphylo_data.text.source import Source

# Without numbered chromosomes, a contig of this share of the longest one's length counts as a chromosome.
_LONG_CONTIG = 0.05
# The length of chromosome 1 tells these builds.
_BUILDS = {249_250_621: "hg19", 248_956_422: "hg38"}


def count_reads(
    alignments: PathLike | Sequence[PathLike] | Mapping[str, PathLike],
    *,
    vcf: PathLike | None = None,
    normal: PathLike | None = None,
    reference: PathLike | None = None,
    bin_size: int = 5_000_000,
    chromosomes: str | Sequence[str] | None = None,
    cell_tag: str | None = None,
    barcodes: PathLike | Sequence[str] | None = None,
    min_reads: int | None = None,
    min_mapq: int = 13,
    check_snps: bool | None = None,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> AnnData:
    """Count each cell's reads in bins, and at phased SNPs, for `call_cn` or `chisel`. Needs the extra `bam`.

    Each file is read once. A read counts in the bin where it starts, and mates that overlap count as one. Unmapped,
    secondary, duplicate and failed reads are left out. Chromosomes may be spelled differently in each file.

    Parameters
    ----------
    alignments
        One sorted BAM or CRAM file of many cells; or one per cell, as a folder, a list or a mapping from their names.
    vcf
        The patient's heterozygous SNPs, phased against a reference panel, as VCF or BCF.
    normal
        The alignments of a matched normal sample.
    reference
        The FASTA file. It gives each bin's GC content, and CRAM needs it.
    bin_size
        The bases per bin. `call_cn` does best with about 500,000.
    chromosomes
        Which to count; by default, those with numbers. `"all"` adds the sex chromosomes.
    cell_tag
        The tag that names a read's cell in a file of many: by default `CB`, or else the read group. Groups
        are joined by their sample if they have several.
    barcodes
        The cells to keep, or a file of them.
    min_reads
        The fewest reads of a kept cell: by default 100,000 in a file of many cells without `barcodes`, and else 1.
    min_mapq
        The least mapping quality.
    check_snps
        Drop the SNPs that do not look heterozygous in the normal or, without one, in all cells together.
        By default only with a normal, as a pure tumour would lose the SNPs of its lost haplotypes.
    n_jobs
        Threads; all cores by default.
    executor
        An Executor or a Dask client, to run the files instead.

    Returns
    -------
    Cells by bins, with the counts in `X`; `normal_reads` and `gc` in `var`; and the SNPs' reads in
    `obsm["snp_A"]` and `obsm["snp_B"]`, with their places in `uns["snps"]`. `uns["genome"]` names hg19 or hg38.

    Examples
    --------
    >>> adata = sp.io.count_reads("bams/", bin_size=500_000)  # doctest: +SKIP
    >>> adata = sp.io.count_reads("cells.bam", vcf="phased.vcf.gz")  # doctest: +SKIP
    """
    from scphylo_data.formats.alignments.counting import Job, count_file, plan_for

    check_count("bin_size", bin_size)
    check_count("min_reads", min_reads or 0, 0)
    fasta = None if reference is None else os.fspath(Source(reference).path)
    files = _files(alignments)
    paths = [path for _, path in files] + ([] if normal is None else [os.fspath(Path(normal).expanduser())])
    headers = [read_header(path, fasta) for path in paths]
    tag = find_cell_tag(paths[0], fasta, cell_tag) if files[0][0] == "" else None
    var = _bins(headers, paths, chromosomes, bin_size)
    bins = Bins.from_var(var)
    snps = pd.DataFrame(columns=phased_snps.COLUMNS) if vcf is None else _snps(vcf, bins, headers[0])
    if fasta is not None:
        var["gc"] = fasta_gc(Source(fasta), bins, snps)
    barcodes = read_names(Path(barcodes)) if isinstance(barcodes, str | os.PathLike) else barcodes
    wanted = None if barcodes is None else list(barcodes)
    plan = plan_for(bins, bin_size, snps, min_mapq)

    def job(part: slice) -> Job:
        own = plan(list(headers[part.start].lengths), None if part.start else tag)
        return Job(paths[part.start], fasta, own, len(bins), n_jobs if len(files) == 1 else 1)

    parts = blocks(len(paths), 1, 1)
    counted = [found for _, found in stream_tasks(count_file, job, parts, "counting", n_jobs=n_jobs, executor=executor)]
    samples = headers[0].samples if tag == "RG" and len(set(headers[0].samples.values())) > 1 else {}
    names = [
        name or samples.get(cell, cell) for (name, _), own in zip(files, counted, strict=False) for cell in own.cells
    ]
    row, found_cells = pd.factorize(np.array(names, object))
    join = sparse.csr_array((np.ones(len(row), np.int32), (row, np.arange(len(row)))), (len(found_cells), len(row)))
    depth = sparse.vstack([own.depth for own in counted[: len(files)]])
    totals = pd.Series(join @ depth.sum(axis=1), found_cells)
    totals = totals if tag else totals.reindex([name for name, _ in files], fill_value=0)
    cells = _select(totals, wanted, (100_000 if tag and wanted is None else 1) if min_reads is None else min_reads)
    rows = pd.Index(found_cells).get_indexer(cells)
    join = sparse.diags_array(rows >= 0, dtype=np.int32) @ join[rows.clip(0)]

    adata = AnnData((join @ depth).toarray(), obs=pd.DataFrame(index=pd.Index(cells)), var=var)
    if build := _BUILDS.get(_lengths(headers[0]).get("1", 0)):
        adata.uns["genome"] = build
    if normal is not None:
        if not counted[-1].cells:
            raise InputError(
                f"{normal}: the normal has no reads on the counted chromosomes. Check it, or leave it out."
            )
        adata.var[NORMAL_READS] = counted[-1].depth.sum(axis=0)
    if vcf is not None:
        sides = (join @ sparse.vstack([own.alleles for own in counted[: len(files)]])).tocsc()
        good: Ints = np.arange(len(snps))
        if normal is not None if check_snps is None else check_snps:
            good = _heterozygous(sides if normal is None else counted[-1].alleles, is_normal=normal is not None)
        chromosome, position, phase_set = (snps[column].to_numpy()[good] for column in ("chr", "pos", "phase_set"))
        Snps(chromosome, position, sides[:, 2 * good], sides[:, 2 * good + 1], phase_set).store(adata)
    return adata


def _heterozygous(sides: sparse.sparray, *, is_normal: bool) -> Ints:
    test = phased_snps.heterozygous_in_normal if is_normal else phased_snps.heterozygous_in_pool
    return np.flatnonzero(test(*sides.sum(axis=0).reshape(-1, 2).T))


def _snps(vcf: PathLike, bins: Bins, header: Header) -> pd.DataFrame:
    """The SNPs in the bins, in their order."""
    snps = phased_snps.read_phased_snps(vcf)
    home = bins.locate(snps["chr"], snps["pos"].to_numpy())
    unknown = snps["chr"][~snps["chr"].isin(_lengths(header))]
    if home.max() < 0:
        raise InputError(
            f"{vcf}: no SNP lies on the chromosomes {examples(bins.chromosomes)}; they are on "
            f"{examples(snps['chr'].unique())}. Check the genome, and the names of its chromosomes."
        )
    if len(unknown):
        warn(
            f"{vcf}: {len(unknown):,} of {len(snps):,} SNPs are left out, as the alignments have no contig "
            f"{examples(unknown.unique())}. Rename them with `bcftools annotate --rename-chrs`."
        )
    return snps.assign(home=home).query("home >= 0").sort_values(["home", "pos"])


def alignment_files(folder: Path) -> list[Path]:
    """The BAM and CRAM files in a folder, but for hidden ones."""
    return sorted(path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES and path.name[0] != ".")


def _files(alignments: Any) -> list[tuple[str, str]]:
    """Each file with its cell's name, which is empty for a file of many."""
    if isinstance(alignments, str | os.PathLike):
        path = Path(alignments).expanduser()
        if not path.is_dir():
            return [("", os.fspath(path))]
        if not (alignments := alignment_files(path)):
            raise InputError(f"{path}: the folder holds no BAM or CRAM file. Give the one with a file for each cell.")
    pairs = alignments.items() if isinstance(alignments, Mapping) else ((Path(path).stem, path) for path in alignments)
    files = [(str(name), os.fspath(path)) for name, path in pairs]
    if not files or len({name for name, _ in files} - {""}) < len(files):
        raise InputError(
            "Give one file for each cell, under names that differ; a mapping from names to paths sets them."
        )
    return files


def _lengths(header: Header) -> dict[str, int]:
    return {chromosome_name(name): length for name, length in header.lengths.items()}


def _chosen(lengths: dict[str, int], chosen: str | Sequence[str] | None) -> list[str]:
    if chosen is not None and list(chosen) not in (list("all"), ["all"]):
        return list(map(chromosome_name, [chosen] if isinstance(chosen, str | int) else chosen))
    names = [name for name in lengths if chromosome_rank(name)[0] == 0]
    if not names:
        names = [name for name, length in lengths.items() if length >= _LONG_CONTIG * max(lengths.values())]
    return names + [name for name in lengths if name in SEX_CHROMOSOMES and chosen is not None]


def _bins(headers: list[Header], paths: list[str], chosen: str | Sequence[str] | None, size: int) -> pd.DataFrame:
    lengths = _lengths(headers[0])
    names = _chosen(lengths, chosen)
    for path, own in zip(paths, map(_lengths, headers), strict=True):
        odd = [name for name in names if name not in own or own[name] != lengths[name]]
        if odd or not names:
            raise InputError(
                f"{path}: the chromosomes {examples(odd) or 'asked for'} are absent or of another length; it has "
                f"{examples(own, 5)}. Use one genome build, or choose `chromosomes=`."
            )
    places = [
        (name, start + 1, min(start + size, lengths[name]))
        for name in sorted(set(names), key=chromosome_rank)
        for start in range(0, lengths[name], size)
    ]
    var = pd.DataFrame(places, [region_name(*place) for place in places], ["chr", "start", "end"])
    return var.assign(chr=chromosome_column(var["chr"]))


def _select(totals: pd.Series, wanted: list[str] | None, least: int) -> list[str]:
    listed = totals.sort_index() if wanted is None else totals.reindex(list(dict.fromkeys(wanted))).dropna()
    cells = list(listed.index[listed >= least])
    if not cells:
        raise InputError(
            f"No {'listed ' * (wanted is not None)}cell has {least:,} reads; the most of any is "
            f"{max(totals, default=0):,}, and cells are named like {examples(totals.index)}. Lower `min_reads`, or "
            "check `barcodes`."
        )
    notify(
        f"scphylo: kept {len(cells):,} of {len(totals if wanted is None else wanted):,} cells, with {least:,} "
        "reads or more."
    )
    return cells
