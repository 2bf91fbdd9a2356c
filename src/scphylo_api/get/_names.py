"""Naming events by their bands and genes."""

from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError, examples
from scphylo_core.runtime.files import PathLike
from scphylo_data.formats.bed import named_regions
from scphylo_data.formats.genes import read_genes
from scphylo_data.genome import Bins, chromosome_name
from scphylo_data.genome.bands import Assembly, assembly_of, known_assemblies, known_assembly
from scphylo_data.inputs.genotypes import variant_places
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.text.source import Source

# A file of genes, or the table that `read_genes` makes of one.
GenesLike: TypeAlias = PathLike | pd.DataFrame
# What parts the names in the column `genes`.
SEPARATOR = ", "


def with_names(events: pd.DataFrame, adata: AnnData, genome: PathLike | None, genes: GenesLike | None) -> pd.DataFrame:
    """The events with a `band` if there is a `genome`, and with `genes` if there are any. Both must fit `adata`."""
    places = list(zip(events["chr"], events["start"].tolist(), events["end"].tolist(), strict=True))
    distinct = [place for place in dict.fromkeys(places) if place[0] and place[1] >= 0]
    added = {}
    if genome is not None:
        assembly = find_assembly(genome, adata)
        added["band"] = {place: assembly.band(*place) for place in distinct}
    if genes is not None:
        own = {
            name: rows[["start", "end", "name"]].to_numpy().T for name, rows in find_genes(genes, adata).groupby("chr")
        }
        added["genes"] = {place: _within(own[place[0]], place[1], place[2]) for place in distinct if place[0] in own}
    return events.assign(
        **{column: np.array([names.get(place, "") for place in places], object) for column, names in added.items()}
    )


def _within(genes: Array, start: int, end: int) -> str:
    starts, ends, names = genes
    return SEPARATOR.join(dict.fromkeys(names[(starts <= end) & (ends >= start)]))


def find_assembly(genome: PathLike, adata: AnnData) -> Assembly:
    """The genome of that name, or that of a file of bands, checked against the bins or variants."""
    if isinstance(genome, str) and genome.lower() in known_assemblies():
        assembly = known_assembly(known_assemblies()[genome.lower()])
    elif isinstance(genome, str) and not Path(genome).expanduser().exists():
        raise InputError(
            f"{genome!r} is neither a file of bands nor a known genome. Give a file like UCSC's cytoBand.txt, or one "
            f"of: {', '.join(dict.fromkeys(known_assemblies().values()))}."
        )
    else:
        source = Source(genome)
        bands = named_regions(source, "band", may_be_blank=True).rename(columns={"more": "stain"})
        if bands.empty:
            raise source.error("it holds no bands. Give a file like UCSC's cytoBand.txt.")
        assembly = assembly_of(f"in {source.path.name}", bands)
    assembly.check_fit(*_places(adata))
    return assembly


def find_genes(genes: GenesLike, adata: AnnData) -> pd.DataFrame:
    """The genes of a file or a table, in order along each chromosome, of which the data must have at least one."""
    table = genes if isinstance(genes, pd.DataFrame) else read_genes(genes)
    if lacking := [name for name in ("chr", "start", "end", "name") if name not in table]:
        raise InputError(f"The table of genes lacks the columns {examples(lacking)}. `sp.io.read_genes` makes one.")
    table = table.assign(chr=table["chr"].map(chromosome_name), name=table["name"].astype(str))
    chromosomes = pd.unique(_places(adata)[0])
    if len(table) and len(chromosomes) and not table["chr"].isin(chromosomes).any():
        raise InputError(
            f"None of the genes is on a chromosome of the data: they are on {examples(table['chr'].unique())}, and the "
            f"data on {examples(chromosomes)}. Give genes of the same genome, with the same names of chromosomes."
        )
    return table.sort_values("start", kind="stable")


def _places(adata: AnnData) -> tuple[Array, Ints, Ints]:
    if not holds_variants(adata):
        bins = Bins.from_var(adata.var)
        return bins.chromosome, bins.start, bins.end
    chromosomes, positions = variant_places(adata)
    return np.asarray(chromosomes)[positions > 0], positions[positions > 0], positions[positions > 0]


def at_genes(profiles: pd.DataFrame, adata: AnnData, genes: GenesLike) -> pd.DataFrame:
    """The state that covers most of each gene, for `profiles` by bins in genome order.

    A gene in a gap between bins has the state on both sides of the gap, or -1 if they differ.
    """
    if holds_variants(adata):
        raise InputError("`genes` needs copy numbers, but the AnnData holds variants. Leave it out.")
    bins = Bins.from_var(adata.var)
    table = find_genes(genes, adata).sort_index()
    states = profiles.to_numpy()
    spans = {name: slice(*bins.edges[number : number + 2]) for number, name in enumerate(bins.chromosomes)}
    found = np.full((len(states), len(table)), -1, states.dtype)
    for column, (chromosome, start, end) in enumerate(table[["chr", "start", "end"]].itertuples(index=False)):
        span = spans.get(chromosome, slice(0))
        bases = np.minimum(bins.end[span], end) - np.maximum(bins.start[span], start) + 1
        if (bases > 0).any():
            own = states[:, span][:, bases > 0]
            votes = (own[:, :, None] == own[:, None, :]) @ bases[bases > 0] * (own >= 0)
            found[:, column] = own[np.arange(len(own)), votes.argmax(axis=1)]
        elif 0 < (after := np.searchsorted(bins.start[span], start)) < len(bases):
            left, right = states[:, span][:, after - 1 : after + 1].T
            found[:, column] = np.where(left == right, left, -1)
    return pd.DataFrame(found, profiles.index, pd.Index(table["name"].to_numpy(object), name="gene"))
