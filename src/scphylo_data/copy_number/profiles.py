"""Copy-number profiles in the forms that comparisons of cells need."""

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.phylo.parsimony import ancestral_states
from scphylo_core.tree import Tree
from scphylo_data.copy_number.ploidy import STATE_CAP, cell_ploidy
from scphylo_data.genome import Bins, region_name
from scphylo_data.inputs.states import MISSING, States

# Windows in a coarse profile: 5 Mb each in humans, which is finer than the events that part clones.
_WINDOWS = 600


def relative_profiles(states: Ints, reference: Ints) -> Floats:
    """States capped at 8 and divided by each cell's mean, as float32. Missing bins follow `reference`."""
    ploidy = np.nan_to_num(cell_ploidy(states, reference))
    relative = np.clip(states, 0, STATE_CAP) / np.where(ploidy > 0, ploidy, 1).astype(np.float32)[:, None]
    if states.min(initial=0) < 0:
        typical = np.clip(reference, 0, STATE_CAP)
        mean = max(1e-9, float(typical.sum()) / max(1, int(np.count_nonzero(reference >= 0))))
        np.copyto(relative, (typical / mean).astype(np.float32), where=(states < 0) | (reference < 0))
    return relative


def call_profiles(calls: Ints) -> Floats:
    """Whether each cell is mutated at each site, less the site's mean; 0 where the call is missing."""
    share = (calls > 0).sum(axis=0) / np.maximum((calls >= 0).sum(axis=0), 1)
    return np.where(calls < 0, 0, (calls > 0) - share).astype(np.float32)


def window_starts(bins: Bins) -> Ints:
    """The first bin of each window of a coarse profile. None spans two chromosomes."""
    window = (np.cumsum(bins.widths) - bins.widths) * _WINDOWS // bins.widths.sum()
    return np.flatnonzero(bins.opens_chromosome | (window != np.roll(window, 1)))


def coarse_profiles(states: States, n_jobs: int | None = None) -> tuple[Floats, Floats]:
    """Relative profiles averaged over windows, and each window's share of the genome.

    Haplotypes add a second set of columns, for the imbalance between them.
    """
    bins = states.bins
    starts = window_starts(bins)
    counts = np.diff(starts, append=len(bins)).astype(np.float32)
    shares = np.add.reduceat(bins.widths, starts) / bins.widths.sum()

    def averaged(source: States) -> Floats:
        reference = source.reference
        parts = source.map(lambda _, block: np.add.reduceat(relative_profiles(block, reference), starts, 1), n_jobs)
        return np.concatenate(parts) / counts

    haplotypes = [averaged(source) for source in states.haplotypes().values()]
    if not haplotypes:
        return averaged(states), shares
    return np.hstack([averaged(states), (haplotypes[0] - haplotypes[1]) / 2]), np.tile(shares, 2)


def inferred_profiles(tree: Tree, profiles: Ints, bins: Bins, allele: str = "") -> Ints:
    """Nodes by bins: the most parsimonious states between a normal root and the `profiles` of the tree's cells."""
    known = np.full((tree.n_nodes, len(bins)), MISSING, np.int16)
    known[tree.cell_nodes] = profiles
    # Without knowing the patient's sex, we cannot say what happened to X and Y before the cells parted.
    known[tree.root] = np.where(bins.is_sex, MISSING, 1 if allele else 2)
    return ancestral_states(tree.parent, tree.preorder, known)


def branch_changes(tree: Tree, profiles: Ints, bins: Bins, allele: str = "") -> pd.DataFrame:
    """The runs of bins in which each node's profile (nodes by bins) differs from its parent's by one amount."""
    change = profiles.astype(np.int16) - profiles[tree.parent]
    change[tree.root] = 0
    change[(profiles < 0) | (profiles[tree.parent] < 0)] = 0
    opens = bins.opens_chromosome | (change != np.roll(change, 1, axis=1))
    node, first = np.nonzero(opens & (change != 0))
    last = np.nonzero(np.roll(opens, -1, axis=1) & (change != 0))[1]
    amount = change[node, first]
    places = zip(bins.chromosome[first], bins.start[first], bins.end[last], amount, strict=True)
    return pd.DataFrame(
        {
            "node": node,
            "kind": np.where(amount > 0, "gain", "loss").astype(object),
            "name": np.array([f"{region_name(*place)}:{allele}{step:+d}" for *place, step in places], object),
            "chr": bins.chromosome[first],
            "start": bins.start[first],
            "end": bins.end[last],
            "support": np.nan,
            "allele": np.full(len(node), allele, object),
            "change": amount,
            "first_bin": first,
            "last_bin": last,
        }
    )
