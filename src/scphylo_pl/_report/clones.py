"""The report's picture and table of the clones."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from scphylo_api import get
from scphylo_core.tree import Tree
from scphylo_data.genome import Bins
from scphylo_data.inputs.samples import SAMPLE
from scphylo_data.storage.palette import NORMAL, palette_of
from scphylo_methods.clones.keys import clone_key
from scphylo_methods.clones.people import founding_nodes, person_column
from scphylo_methods.clones.shares import count_clones
from scphylo_pl._parts.annotations import sample_bars
from scphylo_pl._parts.events import Label, branch_labels, is_doubtful, text_with_doubt, with_labels, with_snv_labels
from scphylo_pl._parts.gene_labels import labels_of_variants
from scphylo_pl._parts.words import shorten
from scphylo_pl._report.counts import CloneSizes
from scphylo_pl._report.pictures import Picture, draw_picture
from scphylo_pl._report.subject import Subject
from scphylo_pl._trees.clone_tree import clone_tree

# The entries of a list that are shown before it is opened.
_MOST_SHOWN = 6
_MOST_SAMPLES_SHOWN = 3
# The meaning of each mark that an event's text may have. The report explains those that occur.
_MEANINGS = {
    "genome doubling": "The whole genome was duplicated.",
    "amp.": "An amplification: a short stretch with many copies.",
    "hom. del.": "A homozygous deletion: no copy is left.",
    "LOH": "Loss of heterozygosity: only the copies from one parent are left.",
    "hom.": "Homozygous: every copy has the variant.",
    "het.": "Heterozygous again: only some copies have the variant.",
    "lost": "The clone has lost a variant that its ancestor had.",
    "germline": "Inherited, and so in all cells of the person.",
    "SNV": "A single-nucleotide variant, or point mutation.",
    "in parallel": "The same change also arose on another branch.",
    "changes that cancel out": "Gains and losses that were reversed on the way to the clone, so its cells lack them.",
    "shared with a sister": "The change arose once, and is listed for each of the clones that have it.",
}


@dataclass(frozen=True)
class Entry:
    """One event, variant or sample in a list. With `is_count`, it only counts several."""

    text: str
    is_doubtful: bool = False
    is_count: bool = False


@dataclass(frozen=True)
class Listing:
    """The entries that are always shown, and the rest, which the reader can open."""

    shown: list[Entry] = field(default_factory=list)
    folded: list[Entry] = field(default_factory=list)

    @classmethod
    def of(cls, texts: list[str], n_shown: int = _MOST_SHOWN) -> "Listing":
        """Return a listing that shows the first `n_shown` of the texts."""
        entries = list(map(Entry, texts))
        return cls(entries[:n_shown], entries[n_shown:])


@dataclass(frozen=True)
class CloneRow:
    """A clone, or an ancestor that no cell stands for. Only a clone has a colour and cells."""

    name: str
    parent: str = ""
    support: float = np.nan
    events: Listing = field(default_factory=Listing)
    colour: str | None = None
    n_cells: int = 0
    n_doublets: int = 0
    samples: Listing = field(default_factory=Listing)
    ploidy: float = np.nan
    genotype: Listing = field(default_factory=Listing)
    is_normal: bool = False

    @property
    def is_changed(self) -> bool:
        """Whether this is a clone of cells with changes, rather than an ancestor or the normal cells."""
        return self.n_cells > 0 and not self.is_normal


@dataclass(frozen=True)
class CloneTable:
    """The clones from the root down, the picture of their tree if they have one, and the marks to explain."""

    rows: list[CloneRow]
    picture: Picture | None
    meanings: dict[str, str]

    @property
    def events(self) -> list[Entry]:
        """The events of all rows."""
        return [event for row in self.rows for event in (*row.events.shown, *row.events.folded)]


def clone_table(subject: Subject, sizes: CloneSizes) -> CloneTable:
    """Return the table of the subject's clones, which have those `sizes`."""
    adata = subject.adata
    column = str(subject.clone_column)
    colours = palette_of(adata, column)
    samples = _samples_of_clones(subject)
    rows = {
        str(clone): CloneRow(
            name=str(clone),
            colour=colours[str(clone)],
            n_cells=int(sizes.singlets[clone]),
            n_doublets=int(sizes.doublets[clone]),
            samples=samples.get(str(clone), Listing()),
            is_normal=clone == NORMAL,
        )
        for clone in sizes.singlets.index
    }
    if not subject.has_clone_tree:
        return CloneTable(list(rows.values()), None, {})

    key = clone_key(adata, subject.clones)
    profiles = get.clone_profiles(adata, key).rename(index=str)
    for clone in profiles.index.intersection(list(rows)):
        if subject.has_variants:
            genotype = _genotype(subject, key, profiles.loc[clone])
            rows[clone] = replace(rows[clone], genotype=genotype, is_normal=not genotype.shown)
        else:
            rows[clone] = replace(rows[clone], ploidy=_ploidy(subject, profiles.loc[clone]))

    picture = draw_picture(clone_tree, adata, key=key, genome=subject.genome, genes=subject.genes, snvs=subject.snvs)
    table = CloneTable(_along_tree(subject, get.clone_tree(adata, key), rows), picture, {})
    return replace(table, meanings=_meanings_of(table))


def _along_tree(subject: Subject, tree: Tree, row_of_clone: dict[str, CloneRow]) -> list[CloneRow]:
    """Return the clones' rows with their branches, and rows for the ancestors that have events; in preorder."""
    adata = subject.adata
    events = with_labels(tree.events, adata, subject.genome, subject.genes)
    events = with_snv_labels(tree.replace(events=events), subject.snvs, subject.genome, subject.genes)
    notable_labels = branch_labels(events, _MOST_SHOWN)
    all_labels = branch_labels(events, len(events))
    people = person_column(adata, subject.clone_column)
    founders = {} if people is None else founding_nodes(tree, adata.obs[people])
    names = np.asarray(tree.names)
    has_cells = np.bincount(tree.cell_nodes, minlength=tree.n_nodes) > 0

    rows = []
    n_ancestors = 0
    # For each node, the name of the nearest row at or above it.
    nearest_name = {-1: ""}
    for node in tree.preorder.tolist():
        parent_name = nearest_name[int(tree.parent[node])]
        nearest_name[node] = parent_name
        if has_cells[node]:
            row = row_of_clone.get(names[node], CloneRow(names[node]))
        elif node in founders:
            row = CloneRow(founders[node])
        elif tree.sizes[node] and node in all_labels:
            n_ancestors += 1
            row = CloneRow(f"ancestor\N{NO-BREAK SPACE}{n_ancestors}")
        else:
            continue
        nearest_name[node] = row.name
        if has_cells[node] and node in founders:
            parent_name = founders[node]
        # The normal cells are known by their place too, as the user may have renamed them.
        if node == tree.root and node not in all_labels:
            row = replace(row, is_normal=True)
        support = np.nan if tree.supports is None else float(tree.supports[node])
        own_events = _event_listing(notable_labels.get(node, []), all_labels.get(node, []))
        rows.append(replace(row, parent=parent_name, support=support, events=own_events))
    return rows


def _event_listing(notable: list[Label], labels: list[Label]) -> Listing:
    """Return a branch's `labels`, of which the `notable` ones and those that count events are shown."""
    notable_rows = {label.event.row for label in notable if label.event is not None}
    listing = Listing()
    for label in labels:
        is_shown = label.event is None or label.event.row in notable_rows
        entry = Entry(text_with_doubt(label), is_doubtful(label), is_count=label.event is None)
        (listing.shown if is_shown else listing.folded).append(entry)
    return listing


def _meanings_of(table: CloneTable) -> dict[str, str]:
    """Return the meanings of the marks that occur in the table."""
    entries = [*table.events, *(entry for row in table.rows for entry in row.genotype.shown)]
    text = " ".join(entry.text for entry in entries)
    # "hom. del." does not call for the meaning of "hom.".
    return {mark: meaning for mark, meaning in _MEANINGS.items() if re.search(rf"\b{re.escape(mark)}(?! del)", text)}


def _samples_of_clones(subject: Subject) -> dict[str, Listing]:
    """Return each clone's samples with its cells there, the most first; empty unless there are several samples."""
    if not sample_bars(subject.adata):
        return {}
    listings = {}
    for clone, counts in count_clones(subject.adata, SAMPLE, subject.clone_column).items():
        present = counts[counts > 0].sort_values(ascending=False, kind="stable")
        texts = [f"{sample}\N{NO-BREAK SPACE}({count:,})" for sample, count in present.items()]
        listings[str(clone)] = Listing.of(texts, _MOST_SAMPLES_SHOWN)
    return listings


def _ploidy(subject: Subject, profile: pd.Series) -> float:
    """Return the mean copy number of a profile over its known bins, weighted by their lengths."""
    bins = Bins.from_var(subject.adata.var)
    is_known = profile.to_numpy() >= 0
    if not is_known.any():
        return np.nan
    lengths = bins.end - bins.start + 1
    return float(np.average(profile[is_known], weights=lengths[is_known]))


def _genotype(subject: Subject, key: str, profile: pd.Series) -> Listing:
    """Return the variants that a clone has, without those that are known to be inherited."""
    labels = labels_of_variants(subject.adata, subject.genes)
    origins = subject.adata.var.get(f"{key}_origin", pd.Series("", profile.index))
    carried = profile[(profile > 0) & (origins != "germline")]
    return Listing.of([shorten(labels[variant]) + (" hom." if call == 2 else "") for variant, call in carried.items()])
