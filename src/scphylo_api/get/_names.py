"""Naming events, variants and regions by their bands and genes."""

import re
from collections.abc import Collection
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError, examples
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.assembly import column_places, find_assembly
from scphylo_data.formats.genes import read_genes
from scphylo_data.genome import Bins, chromosome_name
from scphylo_data.inputs.genotypes import variant_places
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import MISSING

# A file of genes, or the table that `read_genes` makes of one.
GenesLike: TypeAlias = PathLike | pd.DataFrame
# What separates the names in the column `genes`.
SEPARATOR = ", "


class _Place(NamedTuple):
    """Where an event lies, in 1-based, closed coordinates; empty and -1 if it has no place."""

    chromosome: str
    start: int
    end: int


def with_names(events: pd.DataFrame, adata: AnnData, genome: PathLike | None, genes: GenesLike | None) -> pd.DataFrame:
    """The events with a `band` if there is a `genome`, and with `genes` if there are any. Both must fit `adata`.

    An event without a position, such as the loss of a region that is known only by name, has the genes in its `name`.
    """
    places = list(map(_Place, events["chr"], events["start"].tolist(), events["end"].tolist()))
    columns = {}
    if genome is not None:
        assembly = find_assembly(genome, adata)
        bands = {place: assembly.band(*place) for place in _distinct_known(places)}
        columns["band"] = np.array([bands.get(place, "") for place in places], object)
    if genes is not None:
        columns["genes"] = _genes_of(places, events["name"], find_genes(genes, adata))
    return events.assign(**columns)


def variant_genes(snvs: AnnData, genes: GenesLike) -> Array:
    """For each variant, the joined names of the genes that it lies in; empty if there are none."""
    chromosomes, positions = variant_places(snvs)
    places = list(map(_Place, chromosomes, positions.tolist(), positions.tolist()))
    return _genes_of(places, snvs.var_names, find_genes(genes, snvs))


def genes_in_name(name: str, genes: Collection[str]) -> list[str]:
    """The `genes` that are words of a name such as `TP53 p.R273H`, `FLT3-ITD` or `AML_v2_TP53_7577`."""
    # A hyphen may part two words, or belong to a gene's name as in NKX2-1.
    words = re.findall(r"[^\W_]+(?:-[^\W_]+)*", name) + re.findall(r"[^\W_]+", name)
    return [word for word in dict.fromkeys([name, *words]) if word in genes]


def _distinct_known(places: list[_Place]) -> list[_Place]:
    """The places that have a position, each once. Many events share a place, which is then named only once."""
    return [place for place in dict.fromkeys(places) if place.chromosome and place.start >= 0]


def _genes_of(places: list[_Place], names: Collection[str], genes: pd.DataFrame) -> Array:
    """For each place, the joined names of the genes that overlap it or, if it has no position, that are in its name."""
    overlapping = _overlapping_genes(_distinct_known(places), genes)
    gene_names = set(genes["name"])
    texts = []
    for place, name in zip(places, names, strict=True):
        if place.start >= 0:
            texts.append(overlapping.get(place, ""))
        else:
            texts.append(SEPARATOR.join(genes_in_name(str(name), gene_names)))
    return np.array(texts, object)


def _overlapping_genes(places: list[_Place], genes: pd.DataFrame) -> dict[_Place, str]:
    """The joined names of the genes that overlap each place. Places on chromosomes without genes are left out."""
    gene_lists = {}
    for chromosome, its_genes in genes.groupby("chr"):
        starts = its_genes["start"].to_numpy()
        ends = its_genes["end"].to_numpy()
        names = its_genes["name"].to_numpy(object)
        for place in places:
            if place.chromosome == chromosome:
                overlaps = (starts <= place.end) & (ends >= place.start)
                gene_lists[place] = SEPARATOR.join(dict.fromkeys(names[overlaps]))
    return gene_lists


def find_genes(genes: GenesLike, adata: AnnData) -> pd.DataFrame:
    """The genes of a file or a table, in order along each chromosome, of which the data must have at least one."""
    table = genes if isinstance(genes, pd.DataFrame) else read_genes(genes)
    if lacking := [name for name in ("chr", "start", "end", "name") if name not in table]:
        raise InputError(f"The table of genes lacks the columns {examples(lacking)}. `sp.io.read_genes` makes one.")
    table = table.assign(chr=table["chr"].map(chromosome_name), name=table["name"].astype(str))
    chromosomes = pd.unique(column_places(adata).chromosomes)
    if len(table) and len(chromosomes) and not table["chr"].isin(chromosomes).any():
        raise InputError(
            f"None of the genes is on a chromosome of the data: they are on {examples(table['chr'].unique())}, and the "
            f"data on {examples(chromosomes)}. Give genes of the same genome, with the same names of chromosomes."
        )
    return table.sort_values("start", kind="stable")


def at_genes(profiles: pd.DataFrame, adata: AnnData, genes: GenesLike) -> pd.DataFrame:
    """The state that covers most of each gene, as profiles by genes, from `profiles` by bins in genome order.

    A gene in a gap between bins has the state on both sides of the gap, or -1 if they differ.
    """
    if holds_variants(adata):
        raise InputError("`genes` needs copy numbers, but the AnnData holds variants. Leave it out.")
    bins = Bins.from_var(adata.var)
    table = find_genes(genes, adata).sort_index()
    states = profiles.to_numpy()
    bins_of_chromosome = dict(zip(bins.chromosomes, bins.chromosome_slices, strict=True))

    gene_states = np.full((len(states), len(table)), MISSING, states.dtype)
    for column, (chromosome, start, end) in enumerate(table[["chr", "start", "end"]].itertuples(index=False)):
        if chromosome not in bins_of_chromosome:
            continue
        its_bins = bins_of_chromosome[chromosome]
        chromosome_states = states[:, its_bins]
        shared_bases = np.minimum(bins.end[its_bins], end) - np.maximum(bins.start[its_bins], start) + 1
        overlaps = shared_bases > 0
        if overlaps.any():
            gene_states[:, column] = _weighted_mode(chromosome_states[:, overlaps], shared_bases[overlaps])
        else:
            next_bin = int(np.searchsorted(bins.start[its_bins], start))
            gene_states[:, column] = _state_across_gap(chromosome_states, next_bin)

    gene_names = pd.Index(table["name"].to_numpy(object), name="gene")
    return pd.DataFrame(gene_states, index=profiles.index, columns=gene_names)


def _weighted_mode(states: Ints, bases: Ints) -> Ints:
    """For each profile (row), the known state that covers most bases, given the bases of each bin; -1 if none is."""
    has_same_state = states[:, :, None] == states[:, None, :]
    bases_at_state = has_same_state @ bases
    bases_at_state[states < 0] = 0
    best_bin = bases_at_state.argmax(axis=1)
    return states[np.arange(len(states)), best_bin]


def _state_across_gap(states: Ints, next_bin: int) -> Ints:
    """For each profile of one chromosome, the state on both sides of the gap before `next_bin`; else -1."""
    if not 0 < next_bin < states.shape[1]:
        return np.full(len(states), MISSING)
    before = states[:, next_bin - 1]
    after = states[:, next_bin]
    return np.where(before == after, before, MISSING)
