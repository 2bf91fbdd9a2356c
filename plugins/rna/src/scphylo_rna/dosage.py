"""The copy numbers of the clones at the genes, and the blocks of genes that part the clones alike."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo.plugin import Bins, GenesLike, InputError, find_genes, places_in_var
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import examples

# Expression stops following the copy number at about this many times the usual one.
_HIGHEST_DOSAGE = 3.0
# A gene without copies still gets stray counts.
_LOWEST_DOSAGE = 0.1
# The version after an Ensembl name, as in ENSG00000141510.17.
_VERSION = re.compile(r"^(ENS[A-Z]*\d+)\.\d+$")


class Dosage(NamedTuple):
    """The genes that can be used, in genome order.

    Attributes
    ----------
    columns
        Their places in `var`.
    chromosome
        The number of each one's chromosome.
    copies
        Each clone's copies of each, over its usual copy number, shape (n_clones, n_genes).
    """

    columns: Ints
    chromosome: Ints
    copies: Floats

    def of_genes(self, is_kept: np.ndarray) -> "Dosage":
        """The dosage of some of the genes."""
        return Dosage(self.columns[is_kept], self.chromosome[is_kept], self.copies[:, is_kept])

    def shifted(self, distance: int) -> "Dosage":
        """The dosage with all profiles moved along the genes, so that they no longer belong to them."""
        return self._replace(copies=np.roll(self.copies, distance, axis=1))


class Blocks(NamedTuple):
    """Groups of genes on one chromosome in which the clones' copies have the same ratios.

    Attributes
    ----------
    members
        A sparse matrix of all genes in `var` by blocks, with a 1 for each member.
    copies
        Each clone's copies in each block, over their mean, shape (n_clones, n_blocks).
    """

    members: sparse.csr_array
    copies: Floats


def gene_dosage(rna: AnnData, dna: AnnData, medians: pd.DataFrame, genes: GenesLike | None) -> Dosage:
    """The dosage of the genes of `rna` that lie in bins where all clones have a state. `medians` is clones by bins."""
    places = _gene_places(rna, dna, genes)
    bins = Bins.from_var(dna.var)
    states = medians.to_numpy(float)
    is_known = (states >= 0).all(axis=0)

    columns = []
    chromosomes = []
    copies = []
    for number, (name, its_bins) in enumerate(zip(bins.chromosomes, bins.chromosome_slices, strict=True)):
        known = its_bins.start + np.flatnonzero(is_known[its_bins])
        own_places = places[places["chr"] == name].sort_values("start", kind="stable")
        first_bins = np.searchsorted(bins.end[known], own_places["start"])
        stop_bins = np.searchsorted(bins.start[known], own_places["end"], side="right")
        for column, first, stop in zip(own_places.index, first_bins, stop_bins, strict=True):
            if first < stop:
                columns.append(column)
                chromosomes.append(number)
                copies.append(_lower_median(states[:, known[first:stop]]))
    if not columns:
        raise InputError(
            f"No gene of the RNA lies in a bin of the DNA. The genes are on {examples(places['chr'].unique())}, and "
            f"the bins on {examples(bins.chromosomes)}. Place the genes on the genome of the DNA."
        )

    usual_copies = np.maximum(np.median(states[:, is_known], axis=1, keepdims=True), 1)
    relative = np.clip(np.column_stack(copies) / usual_copies, _LOWEST_DOSAGE, _HIGHEST_DOSAGE)
    return Dosage(np.array(columns), np.array(chromosomes), relative)


def blocks_of(dosage: Dosage, n_genes: int) -> Blocks:
    """The blocks of the genes of `dosage`, among the `n_genes` of `var`."""
    ratios = dosage.copies / dosage.copies.mean(axis=0)
    # Rounding keeps the last digits from parting equal ratios.
    kinds = np.vstack([dosage.chromosome, ratios.round(6)]).T
    _, first_gene, block_of_gene = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
    ones = np.ones(len(dosage.columns), np.float32)
    members = sparse.csr_array((ones, (dosage.columns, block_of_gene.ravel())), shape=(n_genes, len(first_gene)))
    return Blocks(members, ratios[:, first_gene])


def _lower_median(states: Floats) -> Floats:
    """The lower median of each row. Most genes lie in one bin, which needs no sorting."""
    n_bins = states.shape[1]
    return states[:, 0] if n_bins == 1 else np.sort(states, axis=1)[:, (n_bins - 1) // 2]


def _gene_places(rna: AnnData, dna: AnnData, genes: GenesLike | None) -> pd.DataFrame:
    """The `chr`, `start` and `end` of the genes that have a place, by their positions in `var`."""
    if genes is None:
        places = places_in_var(rna.var).reset_index(drop=True).dropna()
        if places.empty:
            raise InputError(
                "The genes have no places. Give `genes=`, a BED, GTF or GFF3 file on the genome of the DNA; or add "
                "the columns 'chr', 'start' and 'end' to `rna.var`."
            )
        return places

    table = find_genes(genes, dna)
    # A name with several places, as on both X and Y, cannot be given one dosage.
    table = table.assign(name=_without_versions(table["name"])).drop_duplicates("name", keep=False).set_index("name")
    # scanpy keeps either symbols or ids as the names, and the others in a column.
    spellings = [rna.var_names, *(column for _, column in rna.var.items() if column.dtype.kind not in "biuf")]
    rows = max(
        (table.index.get_indexer(_without_versions(names)) for names in spellings), key=lambda rows: (rows >= 0).sum()
    )
    if (rows < 0).all():
        raise InputError(
            f"The RNA and `genes` share no gene. The first has {examples(rna.var_names)}, and the second "
            f"{examples(table.index)}. Give genes under the same kind of name."
        )
    return table.iloc[rows[rows >= 0]].set_axis(np.flatnonzero(rows >= 0))[["chr", "start", "end"]]


def _without_versions(names: pd.Index | pd.Series) -> list[str]:
    return [_VERSION.sub(r"\1", str(name)) for name in names]
