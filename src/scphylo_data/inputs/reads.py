"""Where an AnnData of cells by bins keeps its read counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_data.genome import Bins
from scphylo_data.inputs.matrices import dense

# The column of `var` with the reads of a matched normal sample.
NORMAL_READS = "normal_reads"


@dataclass(frozen=True)
class Snps:
    """Reads at heterozygous SNPs, on the haplotypes that a reference panel gave.

    Attributes
    ----------
    chromosome, position
        The place of each SNP.
    a, b
        Cells by SNPs: the reads on each haplotype.
    phase_set
        A number for each SNP. If there are several, the haplotypes hold only among SNPs with the same number.
    """

    chromosome: Array
    position: Ints
    a: sparse.csc_array
    b: sparse.csc_array
    phase_set: Ints | None = None

    def store(self, adata: AnnData) -> None:
        """Put the reads in `obsm`, which follows the cells, and the SNPs' places in `uns`."""
        adata.obsm["snp_A"] = sparse.csc_matrix(self.a)
        adata.obsm["snp_B"] = sparse.csc_matrix(self.b)
        adata.uns["snps"] = {"chr": np.asarray(self.chromosome, object), "pos": np.asarray(self.position, np.int64)}
        if self.phase_set is not None and len(np.unique(self.phase_set)) > 1:
            adata.uns["snps"]["phase_set"] = np.asarray(self.phase_set, np.int64)


def find_snps(adata: AnnData) -> Snps | None:
    """The stored SNP counts, if there are any."""
    if "snp_A" not in adata.obsm or "snp_B" not in adata.obsm:
        return None
    places = adata.uns.get("snps", {})
    if len(places.get("pos", ())) != adata.obsm["snp_A"].shape[1]:
        raise InputError(
            "`uns['snps']` does not list the SNPs of `obsm['snp_A']`. Concatenate with `uns_merge='same'`."
        )
    return Snps(
        chromosome=np.asarray(places["chr"], object),
        position=np.asarray(places["pos"]),
        a=sparse.csc_array(adata.obsm["snp_A"]),
        b=sparse.csc_array(adata.obsm["snp_B"]),
        phase_set=np.asarray(places["phase_set"]) if "phase_set" in places else None,
    )


def has_alleles(adata: AnnData) -> bool:
    """Whether there are reads on the two haplotypes, by bin or by SNP."""
    has_reads_by_bin = "alleleA" in adata.layers and "alleleB" in adata.layers
    has_reads_by_snp = "snp_A" in adata.obsm and "snp_B" in adata.obsm
    return has_reads_by_bin or has_reads_by_snp


def read_matrix(adata: AnnData, matrix: Any, name: str, bins: Bins) -> Floats:
    """Counts or depth ratios as floats, cells by bins in genome order, with 0 for NaN.

    Negative values are refused, in a message that calls the matrix `name`.
    """
    values = dense(matrix[:]).take(bins.columns, axis=1).astype(float)
    values = np.nan_to_num(values, posinf=0)
    if (values < 0).any():
        row, column = np.argwhere(values < 0)[0]
        raise InputError(
            f"{name} holds {values[row, column]:g} for cell {adata.obs_names[row]!r} in bin {bins.names[column]!r}, "
            "but counts and depth ratios are never negative. Use 0 where there are no reads."
        )
    return values
