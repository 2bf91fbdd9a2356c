"""Copy-number events: drawing them, and applying them to the haplotypes of a tree's cells."""

import numpy as np
import pandas as pd

from scphylo_api.sim._traits import branch_lengths
from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.tree import Tree
from scphylo_data.genome import Bins, region_name
from scphylo_data.inputs.states import ALLELES

# The most copies of one haplotype. It keeps the sum of two doubled haplotypes within int8.
MAX_COPIES = 30
# The `change` of an event that doubles the genome. That of any other is -1 or 1.
_DOUBLING = 0
_KINDS = {-1: "loss", _DOUBLING: "doubling", 1: "gain"}


def draw_event_nodes(tree: Tree, events_per_branch: float, trunk_events: float, random: np.random.Generator) -> Ints:
    """The node of each event, ancestors first. A branch has a Poisson number, with a mean that follows its length."""
    means = branch_lengths(tree)
    means[tree.root] = 0
    n_branches = tree.n_nodes - 1
    # The floor avoids a division by zero on a tree whose lengths are all 0.
    means *= events_per_branch * n_branches / max(float(means.sum()), 1e-300)
    means[tree.root] = trunk_events
    return np.repeat(tree.preorder, random.poisson(means[tree.preorder]))


def draw_events(
    nodes: Ints,
    bins: Bins,
    random: np.random.Generator,
    *,
    mean_length: float,
    whole_chromosome: float,
    genome_doubling: float,
) -> pd.DataFrame:
    """One event for each of `nodes`. `mean_length` is in bases, and the other two options are shares of the events.

    Returns
    -------
    The `node`, the `allele` as 0 or 1, the `change` in copies, and the bins from `first` up to but without `stop`.
    """
    n_events = len(nodes)
    centre = random.integers(len(bins), size=n_events)
    n_bins_covered = 1 + random.exponential(mean_length / bins.widths[0], n_events).astype(int)
    is_whole = random.random(n_events) < whole_chromosome
    is_doubling = random.random(n_events) < genome_doubling
    # All chromosomes are equally likely to be taken whole, whereas a segment falls on one by its length.
    whole_chromosomes = random.integers(len(bins.chromosomes), size=n_events)
    allele = random.integers(len(ALLELES), size=n_events)
    change = random.choice([-1, 1], n_events)

    chromosome_of_centre = np.searchsorted(bins.edges, centre, side="right") - 1
    chromosome = np.where(is_whole, whole_chromosomes, chromosome_of_centre)
    chromosome_first = bins.edges[chromosome]
    chromosome_stop = bins.edges[chromosome + 1]
    segment_first = centre - n_bins_covered // 2
    segment_stop = segment_first + n_bins_covered
    return pd.DataFrame(
        {
            "node": nodes,
            "allele": allele,
            "change": np.where(is_doubling, _DOUBLING, change),
            "first": np.where(is_whole, chromosome_first, np.maximum(segment_first, chromosome_first)),
            "stop": np.where(is_whole, chromosome_stop, np.minimum(segment_stop, chromosome_stop)),
        }
    )


def apply_events(tree: Tree, events: pd.DataFrame, n_bins: int) -> tuple[list[Ints], Bools]:
    """Apply the events of :func:`draw_events`, in their order, to a diploid genome.

    Returns
    -------
    The copies of each haplotype, as cells by bins in int8; and whether each event found anything to act on.
    """
    # With the cells in the tree's order, a clade is a run of rows, and an event changes one rectangle.
    haplotypes = [np.ones((tree.n_cells, n_bins), np.int8) for _ in ALLELES]
    clades = [slice(first, stop) for first, stop in tree.spans.tolist()]
    had_effect = []
    for event in events.itertuples(index=False):
        clade = clades[event.node]
        if event.change == _DOUBLING:
            for copies in haplotypes:
                copies[clade] = np.minimum(2 * copies[clade], MAX_COPIES)
            had_effect.append(True)
        else:
            segment = haplotypes[event.allele][clade, event.first : event.stop]
            # Ancestors come first, so all rows of the clade are still alike, and the first stands for all.
            before = segment[:1]
            can_change = (before > 0) & (before + event.change <= MAX_COPIES)
            segment += np.int8(event.change) * can_change
            had_effect.append(can_change.any())

    # Each matrix is let go as soon as its rows are back in the order of the cells, which keeps the peak of memory low.
    row_of_cell = np.argsort(tree.cell_order)
    in_cell_order: list[Ints] = [haplotypes.pop(0)[row_of_cell] for _ in ALLELES]
    return in_cell_order, np.array(had_effect, bool)


def describe_events(events: pd.DataFrame, bins: Bins) -> pd.DataFrame:
    """The events of :func:`draw_events` as a Tree holds them: with a kind, a name, and a place in bases."""
    first_bin = events["first"].to_numpy()
    last_bin = events["stop"].to_numpy() - 1
    change = events["change"].to_numpy()
    allele = np.array(ALLELES, object)[events["allele"].to_numpy()]
    has_place = change != _DOUBLING
    table = pd.DataFrame(
        {
            "node": events["node"].to_numpy(),
            "kind": np.array([_KINDS[step] for step in change.tolist()], object),
            "chr": np.where(has_place, bins.chromosome[first_bin], ""),
            "start": np.where(has_place, bins.start[first_bin], -1),
            "end": np.where(has_place, bins.end[last_bin], -1),
            "allele": np.where(has_place, allele, ""),
            "change": change,
        }
    )

    names = []
    for event in table.itertuples(index=False):
        if event.change == _DOUBLING:
            names.append("doubling")
        else:
            names.append(f"{region_name(event.chr, event.start, event.end)}:{event.allele}{event.change:+d}")
    return table.assign(name=np.array(names, object))
