"""Each cell's clone and subclone."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.errors import InputError
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes
from scphylo_data.inputs.states import States
from scphylo_data.storage.palette import NORMAL
from scphylo_methods.clones.cutting import (
    by_size,
    clades_below_trunk,
    cut_into,
    cut_subclones,
    cut_while_distinct,
    leftover_clades,
)
from scphylo_methods.clones.features import Features
from scphylo_methods.clones.fitting import CloneProfiles, fits_no_clone, shares_no_profile
from scphylo_methods.clones.keys import clone_names
from scphylo_methods.clones.normal import NormalCells, normal_cells
from scphylo_methods.clones.placed import Judges, judge_cells, subclones_by_place
from scphylo_methods.clones.probability import Mixture
from scphylo_methods.clones.rules import CloneRules
from scphylo_methods.history.events import WGD
from scphylo_methods.history.pools import representatives, smallest_group
from scphylo_methods.history.tracing import History


class Labels(NamedTuple):
    """The clone, the subclone and the clone's probability for each cell of the AnnData.

    All three are missing for a cell outside the tree. A cell that fits no clone has no labels, and a probability of 0.
    """

    clone: pd.Categorical
    subclone: pd.Categorical
    probability: Floats


class _Request(NamedTuple):
    """What the user asked of the cutting, and the nodes that can be cut."""

    n_clones: int | None
    min_cells: int | None
    rules: CloneRules
    is_founder: Bools
    doubled_nodes: list[int]


def label_cells(
    tree: Tree,
    data: States | pd.DataFrame,
    history: History | None,
    rules: CloneRules,
    n_clones: int | None = None,
    min_cells: int | None = None,
    *,
    is_founder: Bools | None = None,
) -> Labels:
    """Cut `tree` at both levels, by states and their `history`, or by a table of calls.

    Normal cells are one of the `n_clones`. For calls, `is_founder` may say which nodes can be cut. The tree of a large
    sample is cut by representatives of its nodes, unless `min_cells` asks for exact sizes.
    """
    has_states = isinstance(data, States)
    all_cells = data.cell_names if isinstance(data, States) else data.index
    rows = all_cells.get_indexer(tree.cells)
    normal = normal_cells(data) if isinstance(data, States) else NormalCells.none(len(all_cells))
    is_normal = normal.is_normal[rows]
    # A number that was asked for goes first, where the normal cells would leave no room for it.
    if n_clones is not None and (n_clones == 1) != is_normal.all():
        is_normal[:] = False

    doubled_nodes = []
    if isinstance(data, States) and history is not None:
        is_founder = could_found_clone(tree, history, data)
        doubled_nodes = list(history.events.loc[history.events["kind"] == WGD, "node"].unique())
    elif is_founder is None:
        is_founder = np.ones(tree.n_nodes, bool)
    request = _Request(n_clones, min_cells, rules, is_founder, doubled_nodes)

    # The normal cells have one place beyond the nodes, wherever they hang.
    places = np.where(is_normal, tree.n_nodes, tree.cell_nodes)
    cut = representatives(places) if has_states and min_cells is None else np.arange(len(rows))
    features = Features.of(data, rows[cut])
    cut_tree = Tree(tree.parent, tree.cells[cut], tree.cell_nodes[cut])
    of_cut_cells, clone_of = _subclones(cut_tree, features, is_normal[cut], request)

    subclone = np.full(len(all_cells), -1)
    subclone[rows] = subclones_by_place(places, cut, of_cut_cells)
    probability = np.full(len(all_cells), np.nan)
    if not len(clone_of):
        probability[rows] = 0
    elif isinstance(data, States) and len(cut) < len(rows):
        is_in_clone = (of_cut_cells >= 0) & ~is_normal[cut]
        tumour_clones = np.where(is_in_clone, clone_of[of_cut_cells], -1)
        profiles = CloneProfiles.fit(features, tumour_clones) if n_clones is None else None
        is_settled = normal.is_normal.copy()
        is_settled[rows[cut]] = True
        judges = Judges(features, Mixture.fit(features, of_cut_cells, clone_of), profiles)
        subclone, judged_probability = judge_cells(data, subclone, is_settled, judges)
        probability[rows] = judged_probability[rows]
    else:
        mixture = Mixture.fit(features, of_cut_cells, clone_of)
        probability[rows] = mixture.own_clone_probabilities(features.values, of_cut_cells)

    normal_rows = rows[is_normal]
    probability[normal_rows] = np.minimum(probability, normal.most_probability)[normal_rows]
    return _named(subclone, clone_of, probability, has_normal=bool(is_normal.any()))


def _subclones(tree: Tree, features: Features, is_normal: Bools, request: _Request) -> tuple[Ints, Ints]:
    """Each cell's subclone, or -1; and the clone of each subclone. Any normal cells are the last of both."""
    n_normal_clones = int(is_normal.any())
    clone = np.full(tree.n_cells, -1)
    number_in_clone = np.zeros(tree.n_cells, int)
    tumour = np.flatnonzero(~is_normal)
    if len(tumour):
        tumour_tree = tree.subset(tree.cells[tumour])
        clone[tumour], number_in_clone[tumour] = _cut(tumour_tree, features.rows(tumour), request, n_normal_clones)
    clone[is_normal] = clone.max() + 1

    has_clone = clone >= 0
    n_subclones = np.zeros(clone.max() + 1, int)
    np.maximum.at(n_subclones, clone[has_clone], number_in_clone[has_clone] + 1)
    first_subclone = np.cumsum(n_subclones) - n_subclones
    subclone = np.full(tree.n_cells, -1)
    subclone[has_clone] = first_subclone[clone[has_clone]] + number_in_clone[has_clone]
    return subclone, np.repeat(np.arange(len(n_subclones)), n_subclones)


def _cut(whole: Tree, features: Features, request: _Request, n_normal_clones: int) -> tuple[Ints, Ints]:
    """For each cell of a tree of tumour cells, its clone or -1, and the number of its subclone within that."""
    n_clones, min_cells, rules, is_founder, doubled_nodes = request
    is_kept = is_founder | (whole.parent < 0)
    cuttable = keep_nodes(whole, whole.preorder[is_kept[whole.preorder]])
    smallest = min_cells or smallest_group(whole.n_cells, rules.clone_share)
    if n_clones is None:
        has_trunk = bool(is_founder[whole.sizes == whole.n_cells].any())
        clone = _natural_clones(cuttable, features, smallest, has_trunk, rules)
    else:
        n_wanted = n_clones - n_normal_clones
        cuttable, clone = _counted_clones(cuttable, whole, features, n_wanted, smallest, min_cells is None)

    number_in_clone = cut_subclones(
        cuttable,
        features.values,
        clone,
        doubled=[whole.is_under(whole.cell_nodes, node) for node in doubled_nodes],
        smallest=min_cells or smallest_group(whole.n_cells),
        most=rules.most_subclones - n_normal_clones,
        rules=rules,
    )
    return clone, number_in_clone


def could_found_clone(tree: Tree, history: History, states: States) -> Bools:
    """Whether each node's branch has a doubling, or an event that is longer than its two ends can stray."""
    events = history.events
    stray_length = 2 * history.reach * np.median(states.bins.widths)
    is_telling = (events["kind"] == WGD) | (events["end"] - events["start"] + 1 >= stray_length)
    return np.isin(np.arange(tree.n_nodes), events.loc[is_telling, "node"])


def _natural_clones(tree: Tree, features: Features, smallest: int, has_trunk: bool, rules: CloneRules) -> Ints:
    """For each cell, the number of its clone from the largest down; -1 if it fits none."""
    partition = cut_while_distinct(tree, features.values, smallest, rules)
    partition.founders += leftover_clades(partition, rules)
    if not has_trunk:
        # The piece at the root has no event, so only the clades within it can be clones.
        partition.founders += clades_below_trunk(partition)
    pieces = partition.labels()
    clone = by_size(np.where(has_trunk | (pieces != 0), pieces, -1))

    clone[fits_no_clone(features, clone)] = -1
    clone[shares_no_profile(features, clone, rules)] = -1
    sizes = np.bincount(clone + 1)
    clone[sizes[clone + 1] < smallest] = -1
    return by_size(clone)


def _counted_clones(
    cuttable: Tree, whole: Tree, features: Features, n_clones: int, smallest: int, may_shrink: bool
) -> tuple[Tree, Ints]:
    """The tree that gives `n_clones`, and each cell's number. Branches without events are cut only if need be."""
    for tree in (cuttable, whole):
        partition = cut_into(tree, features.values, n_clones, smallest, may_shrink)
        if len(partition.founders) == n_clones:
            return tree, by_size(partition.labels())
    cure = "Ask for fewer, or lower `min_cells`" if partition.smallest > 1 else "Ask for fewer"
    raise InputError(
        f"This tree gives at most {len(partition.founders)} clones of {partition.smallest} or more tumour "
        f"cells, not {n_clones}. {cure}."
    )


def _named(subclone: Ints, clone_of: Ints, probability: Floats, *, has_normal: bool) -> Labels:
    """The labels for each cell's `subclone`. Clones are named from the largest down, and so are their subclones."""
    sizes = np.bincount(subclone[subclone >= 0], minlength=len(clone_of))
    clone_sizes = np.bincount(clone_of, sizes)
    n_tumour_clones = len(clone_sizes) - has_normal
    names = clone_names(n_tumour_clones) + [NORMAL] * has_normal
    clone_rank = np.arange(len(clone_sizes))
    clone_rank[np.argsort(-clone_sizes[:n_tumour_clones], kind="stable")] = np.arange(n_tumour_clones)

    # For each subclone, the code of its clone and its own code. A last entry keeps the subclone -1 as it is.
    clone_codes = clone_rank[clone_of]
    subclone_codes = np.argsort(np.lexsort((-sizes, clone_codes)))
    subclone_names = []
    for name, n_subclones in zip(names, np.bincount(clone_codes), strict=True):
        subclone_names += [NORMAL] if name == NORMAL else [f"{name}{number + 1}" for number in range(n_subclones)]
    return Labels(
        pd.Categorical.from_codes(np.append(clone_codes, -1)[subclone], pd.Index(names, dtype=object)),
        pd.Categorical.from_codes(np.append(subclone_codes, -1)[subclone], pd.Index(subclone_names, dtype=object)),
        probability,
    )
