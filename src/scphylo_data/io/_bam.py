"""Counting reads in bins and at SNPs, straight from alignments."""

import os
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_core.runtime.errors import InputError, check_count, examples
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import ExecutorLike, blocks, count_threads, stream_tasks
from scphylo_core.runtime.progress import notify
from scphylo_data.formats.alignments.phased_snps import heterozygous_in_normal, heterozygous_in_pool, read_phased_snps
from scphylo_data.formats.alignments.regions import Region, count_region, open_alignments
from scphylo_data.formats.variants.folders import read_names
from scphylo_data.genome import Bins, chromosome_column, chromosome_name, chromosome_rank, region_name
from scphylo_data.inputs.reads import NORMAL_READS, Snps

# Below this many bytes of alignments, starting processes takes longer than counting.
_WORTH_PROCESSES = 50_000_000


def count_reads(
    alignments: PathLike | Sequence[PathLike] | Mapping[str, PathLike],
    *,
    vcf: PathLike | None = None,
    normal: PathLike | None = None,
    reference: PathLike | None = None,
    bin_size: int = 5_000_000,
    chromosomes: Sequence[str] | None = None,
    cell_tag: str | None = None,
    barcodes: PathLike | Sequence[str] | None = None,
    min_reads: int | None = None,
    min_mapq: int = 13,
    check_snps: bool | None = None,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> AnnData:
    """Count each cell's reads in bins and at phased SNPs, for :func:`~scphylo.tl.chisel`. Needs the extra `bam`.

    Unmapped, secondary, duplicate and failed reads are left out. Chromosomes may be spelled differently in each file.

    Parameters
    ----------
    alignments
        One indexed BAM or CRAM file of many cells; or one per cell, as a list or a mapping from the cells' names.
    vcf
        The patient's heterozygous SNPs, phased against a reference panel.
    normal
        The alignments of a matched normal sample.
    reference
        The FASTA file. It gives each bin's GC content, and CRAM needs it.
    bin_size
        The bases per bin.
    chromosomes
        Which to count; by default, those with numbers.
    cell_tag
        The tag that names a read's cell in a file of many: by default `CB`, or else the read group.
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
        Processes; all cores by default.
    executor
        An Executor or a Dask client, to run the regions instead.

    Returns
    -------
    Cells by bins, with the counts in `X`; `normal_reads` and `gc` in `var`; and the SNPs' reads in
    `obsm["snp_A"]` and `obsm["snp_B"]`, with their places in `uns["snps"]`.
    """
    check_count("bin_size", bin_size)
    check_count("min_reads", min_reads or 0, 0)
    fasta = None if reference is None else os.fspath(reference)
    files = _files(alignments)
    tag = _cell_tag(files[0][1], fasta, cell_tag) if files[0][0] == "" else None
    sources = [(name, path, tag) for name, path in files] + ([] if normal is None else [("", os.fspath(normal), None)])
    contigs = [_contigs(path, fasta) for _, path, _ in sources]
    var = _bins(contigs, [path for _, path, _ in sources], chromosomes, bin_size)
    bins = Bins.from_var(var)
    snps = pd.DataFrame({"chr": [], "pos": [], "bases": []}) if vcf is None else read_phased_snps(vcf)
    snps = (
        snps.assign(home=bins.locate(snps["chr"], snps["pos"].to_numpy()))
        .query("home >= 0")
        .sort_values(["home", "pos"])
    )
    if vcf is not None and not len(snps):
        raise InputError(f"{vcf}: no SNP lies on the chromosomes {examples(bins.chromosomes)}. Check the genome.")
    if fasta is not None:
        var["gc"] = _gc_content(fasta, bins)
    wanted = (
        None
        if barcodes is None
        else read_names(Path(barcodes))
        if isinstance(barcodes, str | os.PathLike)
        else list(barcodes)
    )
    bounds = np.searchsorted(snps["home"], np.arange(len(bins) + 1))

    def region(part: slice) -> Region:
        source, i = divmod(part.start, len(bins))
        own, (_, path, source_tag) = snps.iloc[bounds[i] : bounds[i + 1]], sources[source]
        place = contigs[source][bins.chromosome[i]][0], int(bins.start[i]) - 1, int(bins.end[i])
        return Region(path, fasta, *place, source_tag, min_mapq, (own["pos"] - 1).tolist(), own["bases"].tolist())

    if (
        executor is None
        and count_threads(n_jobs) > 1
        and sum(Path(path).stat().st_size for _, path, _ in sources) > _WORTH_PROCESSES
    ):
        from joblib.externals.loky import get_reusable_executor

        executor = get_reusable_executor(count_threads(n_jobs))
    # Row 0 is the normal.
    rows: dict[str | None, int] = {None: 0}
    depth, alleles = [np.empty((0, 3), np.int32)], [np.empty((0, 3), np.int32)]
    for part, (reads, fragments) in stream_tasks(
        count_region, region, blocks(len(sources) * len(bins), 1, 1), "counting", n_jobs=n_jobs, executor=executor
    ):
        source, i = divmod(part.start, len(bins))
        row = {
            cell: rows.setdefault(None if source == len(files) else sources[source][0] or str(cell), len(rows))
            for cell in reads
        }
        depth.append(np.array([(row[cell], i, n) for cell, n in reads.items()], np.int32).reshape(-1, 3))
        found = [(row[cell], 2 * (bounds[i] + snp) + side, n) for (cell, snp, side), n in fragments.items()]
        alleles.append(np.array(found, np.int32).reshape(-1, 3))
    counts, sides = _matrix(depth, len(rows), len(bins)), _matrix(alleles, len(rows), 2 * len(snps))

    least = (100_000 if tag and wanted is None else 1) if min_reads is None else min_reads
    cells = _select(pd.Series(counts.sum(axis=1)[1:], list(rows)[1:]), wanted, least)
    kept = [rows[cell] for cell in cells]
    adata = AnnData(counts[kept].toarray(), obs=pd.DataFrame(index=pd.Index(cells)), var=var)
    if normal is not None:
        adata.var[NORMAL_READS] = counts[[0]].toarray()[0]
    if vcf is not None:
        pooled = sides[[0] if normal is not None else kept].sum(axis=0).reshape(-1, 2).T
        is_checked = normal is not None if check_snps is None else check_snps
        good = np.flatnonzero(
            (heterozygous_in_pool if normal is None else heterozygous_in_normal)(*pooled) | (not is_checked)
        )
        by_snp = sides[kept].tocsc()
        Snps(
            snps["chr"].to_numpy()[good], snps["pos"].to_numpy()[good], by_snp[:, 2 * good], by_snp[:, 2 * good + 1]
        ).store(adata)
    return adata


def _matrix(entries: list[np.ndarray], n_rows: int, n_columns: int) -> sparse.csr_array:
    row, column, values = np.concatenate(entries).T
    return sparse.csr_array((values, (row, column)), (n_rows, n_columns))


def _files(alignments: Any) -> list[tuple[str, str]]:
    """Each file with its cell's name, which is empty for a file of many."""
    if isinstance(alignments, str | os.PathLike):
        return [("", os.fspath(alignments))]
    pairs = alignments.items() if isinstance(alignments, Mapping) else ((Path(path).stem, path) for path in alignments)
    files = [(str(name), os.fspath(path)) for name, path in pairs]
    if not files or len({name for name, _ in files} - {""}) < len(files):
        raise InputError(
            "Give one file for each cell, under names that differ; a mapping from names to paths sets them."
        )
    return files


def _contigs(path: str, fasta: str | None) -> dict[str, tuple[str, int]]:
    """By standard name, each contig's own name and length."""
    with open_alignments(path, fasta) as file:
        return {
            chromosome_name(name): (name, length) for name, length in zip(file.references, file.lengths, strict=True)
        }


def _cell_tag(path: str, fasta: str | None, chosen: str | None) -> str:
    with open_alignments(path, fasta) as file:
        try:
            tags = {tag for read in islice(file.fetch(), 5000) for tag, _ in read.get_tags()}
        except OSError as error:
            raise InputError(f"{path}: the file is truncated or damaged ({error}).") from error
        options = [chosen] if chosen else ["CB"] + ["RG"] * (len(file.header.to_dict().get("RG", ())) > 1)
    if not tags & set(options):
        raise InputError(
            f"{path}: its first reads have no tag {' or '.join(options)}, only {examples(sorted(tags), 12) or 'none'}. "
            "Name the tag of the cells with `cell_tag=`, or give a list of files, one for each cell."
        )
    return next(tag for tag in options if tag in tags)


def _bins(
    contigs: list[dict[str, tuple[str, int]]], paths: list[str], chosen: Sequence[str] | None, size: int
) -> pd.DataFrame:
    names = [name for name in contigs[0] if name.isdecimal()] if chosen is None else list(map(chromosome_name, chosen))
    for path, own in zip(paths, contigs, strict=True):
        odd = [name for name in names if name not in own or own[name][1] != contigs[0][name][1]]
        if odd or not names:
            raise InputError(
                f"{path}: the chromosomes {examples(odd) or 'with numbers'} are absent or of another length; it has "
                f"{examples(own, 5)}. Use one genome build, or choose `chromosomes=`."
            )
    places = [
        (name, start + 1, min(start + size, contigs[0][name][1]))
        for name in sorted(set(names), key=chromosome_rank)
        for start in range(0, contigs[0][name][1], size)
    ]
    var = pd.DataFrame(places, [region_name(*place) for place in places], ["chr", "start", "end"])
    return var.assign(chr=chromosome_column(var["chr"]))


def _gc_content(fasta: str, bins: Bins) -> list[float]:
    import pysam

    try:
        with pysam.FastaFile(fasta) as genome:
            names, shares = {chromosome_name(name): name for name in genome.references}, []
            for name, start, end in zip(bins.chromosome, bins.start, bins.end, strict=True):
                bases = genome.fetch(names[name], start - 1, end).upper()
                strong = bases.count("G") + bases.count("C")
                shares.append(strong / max(1, strong + bases.count("A") + bases.count("T")))
    except (OSError, KeyError) as error:
        raise InputError(f"{fasta}: the reference cannot be read, or lacks a chromosome ({error}).") from error
    return shares


def _select(totals: pd.Series, wanted: list[str] | None, least: int) -> list[str]:
    listed = totals.sort_index() if wanted is None else totals.reindex(list(dict.fromkeys(wanted))).dropna()
    cells = list(listed.index[listed >= least])
    if not cells:
        raise InputError(
            f"No {'listed ' * (wanted is not None)}cell has {least:,} reads; the most of any is {totals.max():,}, and "
            f"cells are named like {examples(totals.index)}. Lower `min_reads`, or check `barcodes`."
        )
    notify(
        f"scphylo: kept {len(cells):,} of {len(totals if wanted is None else wanted):,} cells, with {least:,} "
        "reads or more."
    )
    return cells
