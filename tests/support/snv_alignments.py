"""Simulated read pairs of a tumour's cells and of its normal, with a plain count of what they show."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pysam

BASES = np.array(list("ACGT"))
READ_LENGTH = 75
CHROMOSOMES = ("chr1", "chr2")
GOOD_QUALITY = 35
POOR_QUALITY = 5


@dataclass
class Tumour:
    """`variants` has each one's `contig`, 0-based `position`, `ref`, `alt`, `kind`, and its share of the copies."""

    genome: np.ndarray
    variants: pd.DataFrame

    @classmethod
    def draw(cls, length=20_000, n_each=40, fractions=(0.5, 0.5, 0.25, 0.125), seed=0):
        random = np.random.default_rng(seed)
        genome = random.integers(4, size=(len(CHROMOSOMES), length))
        kinds = np.repeat(["somatic", "germline", "homozygous", "one strand", "misaligned"], n_each)
        inner = length - 600
        contig, position = np.divmod(np.sort(random.choice(len(CHROMOSOMES) * inner, len(kinds), False)), inner)
        variants = pd.DataFrame({"contig": contig, "position": position + 300, "kind": random.permutation(kinds)})
        variants["ref"] = genome[variants["contig"], variants["position"]]
        variants["alt"] = (variants["ref"] + random.integers(1, 4, len(kinds))) % 4
        shares = {"germline": 0.5, "homozygous": 1, "one strand": 0.4, "misaligned": 0.2}
        variants["share"] = variants["kind"].map(shares).fillna(pd.Series(random.choice(fractions, len(kinds))))
        variants.index = [
            f"{row.contig + 1}:{row.position + 1}:{BASES[row.ref]}:{BASES[row.alt]}" for row in variants.itertuples()
        ]
        return cls(genome, variants)

    def write_fasta(self, path):
        records = [f">{name}\n{''.join(BASES[bases])}\n" for name, bases in zip(CHROMOSOMES, self.genome, strict=True)]
        path.write_text("".join(records))
        return path

    def write_sites(self, path):
        lines = ["##fileformat=VCFv4.2", "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO"]
        for name in self.variants.index:
            lines.append("chr{}\t{}\t.\t{}\t{}\t.\tPASS\t.".format(*name.split(":")))
        path.write_text("\n".join(lines) + "\n")
        return path

    def write_reads(self, path, depth, *, n_cells=30, purity=1.0, error=0.002, seed=0):
        """Write a sorted BAM file. Returns the molecules by cell, variant and whether they show it."""
        random = np.random.default_rng(seed)
        length = self.genome.shape[1]
        header = pysam.AlignmentHeader.from_references(CHROMOSOMES, [length] * len(CHROMOSOMES))
        shares = self.variants["share"].to_numpy() * np.where(self.variants["kind"] == "somatic", purity, 1)
        places = self.variants["contig"].to_numpy() * length + self.variants["position"].to_numpy()
        ref = self.variants["ref"].to_numpy()
        alt = self.variants["alt"].to_numpy()
        is_one_sided = (self.variants["kind"] == "one strand").to_numpy()

        reads = []
        molecules = Counter()
        # A fragment covers about 140 bases with its two ends, and a fifth of the fragments do not count.
        for number in range(int(depth * self.genome.size / 140 / 0.8)):
            size = int(random.integers(100, 250))
            contig = int(random.integers(len(CHROMOSOMES)))
            start = int(random.integers(length - size))
            cell = f"cell{random.integers(n_cells):02}-1"
            flaw = random.choice(["none", "duplicate", "poorly mapped"], p=[0.8, 0.15, 0.05])
            first_place = contig * length + start
            inside = np.arange(*np.searchsorted(places, [first_place, first_place + size]))
            carried = inside[random.random(len(inside)) < shares[inside]]

            fragment = self.genome[contig, start : start + size].copy()
            is_wrong = random.random(size) < error
            fragment[is_wrong] = (fragment[is_wrong] + random.integers(1, 4, is_wrong.sum())) % 4
            is_poor = random.random(size) < 0.03
            shown = {}
            for is_reverse, offset in ((True, size - READ_LENGTH), (False, 0)):
                bases = fragment.copy()
                in_read = carried[~(is_one_sided[carried] & is_reverse)]
                bases[places[in_read] - first_place] = alt[in_read]
                bases[is_poor] = (bases[is_poor] + 1) % 4
                for variant in inside:
                    at = places[variant] - first_place
                    is_usable = offset <= at < offset + READ_LENGTH and not is_poor[at]
                    if is_usable and bases[at] in (ref[variant], alt[variant]):
                        shown[variant] = bases[at] == alt[variant]

                read = pysam.AlignedSegment(header)
                read.query_name = str(number)
                read.flag = (147 if is_reverse else 99) + 1024 * (flaw == "duplicate")
                read.reference_id = read.next_reference_id = contig
                read.reference_start = start + offset
                read.next_reference_start = start + size - READ_LENGTH - offset
                read.template_length = -size if is_reverse else size
                read.mapping_quality = 3 if flaw == "poorly mapped" else 60
                read.cigarstring = f"{READ_LENGTH}M"
                read.query_sequence = "".join(BASES[bases[offset : offset + READ_LENGTH]])
                qualities = np.where(is_poor, POOR_QUALITY, GOOD_QUALITY).astype(np.uint8)
                read.query_qualities = qualities[offset : offset + READ_LENGTH].tobytes()
                read.set_tag("CB", cell)
                reads.append(read)
            if flaw == "none":
                molecules.update((cell, self.variants.index[variant], is_alt) for variant, is_alt in shown.items())

        with pysam.AlignmentFile(str(path), "wb", header=header) as file:
            for read in sorted(reads, key=lambda read: (read.reference_id, read.reference_start)):
                file.write(read)
        return molecules
