"""Counting the molecules of one alignment file, in one pass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import InputError
from scphylo_data.formats.alignments.headers import Alignments
from scphylo_data.formats.alignments.records import BASE_CODES, tag_text
from scphylo_data.formats.alignments.scanning import (
    DAMAGED,
    DONE,
    FULL,
    POSITION_BITS,
    RECENT_READ,
    UNSORTED,
    Cursor,
    Hits,
    Plan,
    scan,
)
from scphylo_data.formats.alignments.stream import damaged, record_bytes
from scphylo_data.genome import Bins, chromosome_name

# The hits that one scan may list, and the slots for the reads whose mates may still come.
_MAX_HITS = 2**18
_RECENT_SLOTS = 2**18
# A place beyond every chromosome, at which any search through the SNPs stops.
_AFTER_ALL_SNPS = 2**62


class Job(NamedTuple):
    """One file to count, with the `plan` for its contigs, and the threads that may unpack it."""

    alignments: Alignments
    plan: Plan
    n_jobs: int | None


class Counted(NamedTuple):
    """The molecules of one file.

    Attributes
    ----------
    cells
        The names of the rows. A file of one cell names it `""`.
    depth
        Cells by bins.
    alleles
        Cells by twice the SNPs: the haplotypes A and B of the first SNP, then of the second, and so on.
    """

    cells: list[str]
    depth: sparse.csr_array
    alleles: sparse.csr_array


def planner(
    bins: Bins, bin_size: int, snps: pd.DataFrame, *, min_mapq: int, min_base_quality: int
) -> Callable[[list[str], str | None], Plan]:
    """A function that gives the Plan for a file from its contigs and its cells' tag. The `snps` lie in the bins."""
    chromosomes = pd.Index(bins.chromosomes)
    first_bin = bins.edges.astype(np.int64)
    # A contig that is not counted gets the index -1, and so this last entry.
    bins_in_chromosome = np.append(np.diff(first_bin), 0)

    snp_offsets = first_bin[chromosomes.get_indexer(snps["chr"])] << POSITION_BITS
    snp_positions = snps["pos"].to_numpy(np.int64) - 1
    snp_places = np.append(snp_offsets + snp_positions, _AFTER_ALL_SNPS)
    ref_bases = snps["ref"].map(BASE_CODES).to_numpy(np.int64, copy=True)
    a_bases = snps["a_base"].map(BASE_CODES).to_numpy(np.int64, copy=True)
    b_bases = snps["b_base"].map(BASE_CODES).to_numpy(np.int64, copy=True)

    def plan_for(contigs: list[str], cell_tag: str | None) -> Plan:
        chromosome_of_contig = chromosomes.get_indexer([chromosome_name(contig) for contig in contigs])
        return Plan(
            first_bin=first_bin[chromosome_of_contig],
            bins_in_contig=bins_in_chromosome[chromosome_of_contig],
            n_bins=len(bins),
            bin_size=int(bin_size),
            snp_places=snp_places,
            ref_bases=ref_bases,
            a_bases=a_bases,
            b_bases=b_bases,
            cell_tag=tag_code(cell_tag),
            min_mapq=int(min_mapq),
            min_base_quality=int(min_base_quality),
        )

    return plan_for


def tag_code(tag: str | None) -> int:
    """The two letters of a tag as a little-endian number; 0 for no tag."""
    return int.from_bytes(tag.encode(), "little") if tag else 0


def count_file(job: Job) -> Counted:
    """Each cell's molecules in the bins and at the SNPs. Mates that overlap count once."""
    plan = job.plan
    path = job.alignments.path
    tally = _Tally(n_columns=plan.n_bins + 2 * len(plan.a_bases))
    recent = np.zeros(_RECENT_SLOTS, RECENT_READ)
    hits = Hits(*(np.empty(_MAX_HITS, np.int64) for _ in Hits._fields))
    cursor = Cursor(offset=0, last_place=-1, next_snp=0)

    # The start of a record that the last piece cut off.
    unread = b""
    for piece in record_bytes(job.alignments, job.n_jobs, needs_qualities=len(plan.a_bases) > 0):
        data = unread + piece
        cursor = cursor._replace(offset=0)
        while True:
            status, n_hits, cursor = scan(np.frombuffer(data, np.uint8), plan, cursor, recent, hits)
            check_status(path, status, n_hits)
            tally.add(data, Hits(*(field[:n_hits] for field in hits)))
            if status == DONE:
                break
        unread = data[cursor.offset :]
    if unread:
        raise damaged(path, "it ends inside a record")

    counts = tally.matrix()
    return Counted(tally.cells, depth=counts[:, : plan.n_bins], alleles=counts[:, plan.n_bins :])


def check_status(path: str, status: int, n_hits: int) -> None:
    """Raise the error for a scan that stopped at a fault. No true read fills all the room for hits by itself."""
    if status == DAMAGED or (status == FULL and n_hits == 0):
        raise damaged(path, "a record is not BAM")
    if status == UNSORTED:
        raise InputError(f"{path}: the reads are not sorted by position. Run `samtools sort` first.")


class _Tally:
    """Adds up hits by cell and column. The `cells` get their rows in the order in which they appear."""

    def __init__(self, n_columns: int) -> None:
        self.cells: list[str] = []
        self._n_columns = n_columns
        self._row_of_hash: dict[int, int] = {}
        # For each scan, the entries that it hit, as flat indices into the matrix, and how often.
        self._entries = [np.empty(0, np.int64)]
        self._counts = [np.empty(0, np.int64)]
        self._n_unmerged = 0

    def add(self, data: bytes, hits: Hits) -> None:
        """Count the hits of one scan of `data`."""
        flat_indices = self._rows_of(data, hits) * self._n_columns + hits.column
        entry_of_hit, entries = pd.factorize(flat_indices)
        self._entries.append(entries)
        self._counts.append(np.bincount(entry_of_hit))
        # Scans hit the same entries again and again. Merging them keeps the memory in step with the distinct ones.
        self._n_unmerged += len(entries)
        if self._n_unmerged > max(len(self._entries[0]), _MAX_HITS):
            self._merge()

    def _merge(self) -> None:
        """Add up the counts of each entry that several scans hit."""
        entry_of_count, entries = pd.factorize(np.concatenate(self._entries))
        self._counts = [np.bincount(entry_of_count, np.concatenate(self._counts)).astype(np.int64)]
        self._entries = [entries]
        self._n_unmerged = 0

    def matrix(self) -> sparse.csr_array:
        """The counts of all scans, as cells by columns."""
        rows, columns = np.divmod(np.concatenate(self._entries), self._n_columns)
        counts = np.concatenate(self._counts).astype(np.int32)
        return sparse.csr_array((counts, (rows, columns)), shape=(len(self.cells), self._n_columns))

    def _rows_of(self, data: bytes, hits: Hits) -> Ints:
        """The row of each hit's cell. A new cell's name is decoded from any one of its hits."""
        cell_of_hit, cell_hashes = pd.factorize(hits.cell_hash)
        any_hit = np.empty(len(cell_hashes), int)
        any_hit[cell_of_hit] = np.arange(len(cell_of_hit))

        rows = []
        for cell_hash, hit in zip(cell_hashes.tolist(), any_hit.tolist(), strict=True):
            if cell_hash not in self._row_of_hash:
                self._row_of_hash[cell_hash] = len(self.cells)
                self.cells.append(tag_text(data[hits.tag_start[hit] : hits.tag_stop[hit]]))
            rows.append(self._row_of_hash[cell_hash])
        return np.array(rows, np.int64)[cell_of_hit]
