"""Counting the molecules of one alignment file, in one pass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from scphylo_core.runtime.errors import InputError
from scphylo_data.formats.alignments.records import DAMAGED, FULL, UNSORTED, Plan, scan
from scphylo_data.formats.alignments.stream import damaged, record_bytes
from scphylo_data.genome import Bins, chromosome_name

_CODES = str.maketrans("ACGT", "\x01\x02\x04\x08")
# Entries that one scan may list, and slots for the reads whose mates may still come.
_ROOM = 1 << 18
_RECENT = 1 << 18


class Job(NamedTuple):
    """One file, with the `plan` for its contigs, the bins of all files, and the threads that may unpack it."""

    path: str
    reference: str | None
    plan: Plan
    n_bins: int
    n_jobs: int | None


class Counted(NamedTuple):
    """The `cells` of a file by bins, and by the two haplotypes of each SNP. A file of one cell names it `""`."""

    cells: list[str]
    depth: sparse.csr_array
    alleles: sparse.csr_array


def plan_for(bins: Bins, bin_size: int, snps: pd.DataFrame, min_mapq: int) -> Callable[[list[str], str | None], Plan]:
    """A function that gives the Plan for a file from its contigs and its cells' tag. The `snps` lie in the bins."""
    chromosomes = pd.Index(bins.chromosomes)
    first_bin = bins.edges.astype(np.int64)
    places = (first_bin[chromosomes.get_indexer(snps["chr"])] << 32) + snps["pos"].to_numpy(np.int64) - 1
    codes = np.frombuffer("".join(snps["bases"]).translate(_CODES).encode(), np.uint8).reshape(-1, 2).astype(np.int64)
    places = np.append(places, 2**62)
    n_bins = np.append(np.diff(first_bin), 0)

    def plan(contigs: list[str], tag: str | None) -> Plan:
        own = chromosomes.get_indexer([chromosome_name(contig) for contig in contigs])
        number = int.from_bytes((tag or "").encode(), "little")
        return Plan(first_bin[own], n_bins[own], int(bin_size), places, codes, number, int(min_mapq))

    return plan


def count_file(job: Job) -> Counted:
    """Mates that overlap count once, in a bin and at a SNP."""
    recent = np.zeros((_RECENT, 2), np.int64)
    found = np.empty((4, _ROOM), np.int64)
    n_columns = job.n_bins + 2 * (len(job.plan.snps) - 1)
    state = np.array([0, -1, 0])
    rows: dict[int, int] = {}
    cells: list[str] = []
    tallies = [np.empty((2, 0), np.int64)]
    rest = b""
    for piece in record_bytes(job.path, job.reference, job.n_jobs):
        data = rest + piece
        state[0] = 0
        why = FULL
        while why == FULL:
            why, n_found = scan(np.frombuffer(data, np.uint8), job.plan, recent, state, found)
            if why == DAMAGED or (why == FULL and not n_found):
                raise damaged(job.path, "a record is not BAM")
            if why == UNSORTED:
                raise InputError(f"{job.path}: the reads are not sorted by position. Run `samtools sort` first.")
            hashes, starts, ends, column = found[:, :n_found]
            cell, distinct = pd.factorize(hashes)
            example = np.empty(len(distinct), int)
            example[cell] = np.arange(n_found)
            for key, entry in zip(distinct.tolist(), example.tolist(), strict=True):
                if rows.setdefault(key, len(cells)) == len(cells):
                    cells.append(_text(data[starts[entry] : ends[entry]]))
            row = np.array([rows[key] for key in distinct.tolist()], np.int64)[cell]
            entry, keys = pd.factorize(row * n_columns + np.where(column < 0, job.n_bins - 1 - column, column))
            tallies.append(np.array([keys, np.bincount(entry)]))
        rest = data[state[0] :]
    if rest:
        raise damaged(job.path, "it ends inside a record")
    keys, counts = np.hstack(tallies)
    matrix = sparse.csr_array((counts.astype(np.int32), np.divmod(keys, n_columns)), (len(cells), n_columns))
    return Counted(cells, matrix[:, : job.n_bins], matrix[:, job.n_bins :])


def _text(field: bytes) -> str:
    """The value of an optional field, which starts with its type."""
    if field[:1] in b"AZH":
        return field[1:].rstrip(b"\0").decode(errors="replace")
    return str(int.from_bytes(field[1:], "little", signed=field[:1].islower()))
