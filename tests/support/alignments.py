"""A tiny BAM file of six cells."""

import numpy as np
import pysam

LENGTH = 40_000
BIN = 4000
CELLS = [f"cell{i}-1" for i in range(6)]
# Copies of A and B on chromosomes 1 to 4; the last three cells are tumour.
STATES = np.array([[(1, 1)] * 4] * 3 + [[(1, 1), (1, 1), (2, 1), (0, 1)]] * 3)


def write_alignments(path, cells, tag="CB", mode="wb", **options):
    """Every copy of a haplotype gives one read in each 100 bases, with the SNP at its tenth."""
    header = {"SQ": [{"SN": f"chr{i}", "LN": LENGTH} for i in range(1, 5)], "RG": [{"ID": cell} for cell in CELLS]}
    with pysam.AlignmentFile(str(path), mode, header=header, **options) as file:
        for contig, start, cell in np.ndindex(4, LENGTH // 100, len(CELLS)):
            for copy, base in enumerate(np.repeat(["A", "C"], STATES[cell, contig] * (cell in cells))):
                read = pysam.AlignedSegment(file.header)
                read.query_name = f"{cell}.{start}.{copy}"
                read.reference_id = contig
                read.reference_start = 100 * start
                read.query_sequence = "T" * 11 + base + "T" * 8
                read.cigarstring = "2S18M"
                read.mapping_quality = 60
                read.set_tag(tag, CELLS[cell])
                file.write(read)
    pysam.index(str(path))
    return path
