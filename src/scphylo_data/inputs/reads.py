"""Where an AnnData of cells by bins keeps its read counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_data.genome import Bins
from scphylo_data.inputs.genotypes import dense

NORMAL_READS = "normal_reads"


@dataclass(frozen=True)
class Snps:
    """Reads at heterozygous SNPs, cells by SNPs, on the haplotypes that a reference panel gave.

    If there are several phase sets, the haplotypes hold only among SNPs with the same number in `phase_set`.
    """

    chromosome: Array
    position: Ints
    a: sparse.csc_array
    b: sparse.csc_array
    phase_set: Ints | None = None

    def store(self, adata: AnnData) -> None:
        """Put them in `obsm`, which follows the cells, with their places in `uns`."""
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
        np.asarray(places["chr"], object),
        np.asarray(places["pos"]),
        sparse.csc_array(adata.obsm["snp_A"]),
        sparse.csc_array(adata.obsm["snp_B"]),
        np.asarray(places["phase_set"]) if "phase_set" in places else None,
    )


def has_alleles(adata: AnnData) -> bool:
    """Whether there are reads on the two haplotypes, by bin or by SNP."""
    return {"alleleA", "alleleB"} <= set(adata.layers) or {"snp_A", "snp_B"} <= set(adata.obsm)


def read_matrix(adata: AnnData, matrix: Any, name: str, bins: Bins) -> Floats:
    """A matrix of non-negative values in genome order, with 0 for NaN."""
    values = np.nan_to_num(dense(matrix[:]).take(bins.columns, axis=1).astype(float), posinf=0)
    if (values < 0).any():
        row, column = np.argwhere(values < 0)[0]
        raise InputError(
            f"{name} holds {values[row, column]:g} for cell {adata.obs_names[row]!r} in bin {bins.names[column]!r}, "
            "but counts and depth ratios are never negative. Use 0 where there are no reads."
        )
    return values
