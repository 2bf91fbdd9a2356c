"""Each cell's clone and subclone."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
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
from scphylo_methods.clones.fitting import fits_no_clone, shares_no_profile
from scphylo_methods.clones.keys import clone_names
from scphylo_methods.clones.normal import NormalCells, normal_cells
from scphylo_methods.clones.probability import clone_probabilities
from scphylo_methods.clones.rules import CloneRules
from scphylo_methods.history.events import WGD
from scphylo_methods.history.pools import smallest_group
from scphylo_methods.history.tracing import History


class Labels(NamedTuple):
    """The clone, the subclone and the clone's probability for each cell of the AnnData.

    All three are missing for a cell outside the tree. A cell that fits no clone has no labels, and a probability of 0.
    """

    clone: pd.Categorical
    subclone: pd.Categorical
    probability: Floats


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

    Normal cells are one of the `n_clones`. For calls, `is_founder` may say which nodes can be cut.
    """
    all_cells = data.adata.obs_names if isinstance(data, States) else data.index
    rows = all_cells.get_indexer(tree.cells)
    features = Features.of(data, rows)
    normal = normal_cells(data) if isinstance(data, States) else NormalCells.none(len(all_cells))
    is_normal = normal.is_normal[rows]
    # A number that was asked for goes first, where the normal cells would leave no room for it.
    if n_clones is not None and (n_clones == 1) != is_normal.all():
        is_normal[:] = False
    n_normal_clones = int(is_normal.any())

    clone = np.full(len(rows), -1)
    subclone_number = np.zeros(len(rows), int)
    tumour = np.flatnonzero(~is_normal)
    if len(tumour):
        whole = tree.replace(events=None).subset(tree.cells[tumour])
        if isinstance(data, States) and history is not None:
            is_founder = could_found_clone(tree, history, data)
        elif is_founder is None:
            is_founder = np.ones(tree.n_nodes, bool)
        is_kept = is_founder | (whole.parent < 0)
        cuttable = keep_nodes(whole, whole.preorder[is_kept[whole.preorder]])
        tumour_features = features.rows(tumour)
        smallest = min_cells or smallest_group(len(tumour), rules.clone_share)
        if n_clones is None:
            has_trunk = bool(is_founder[whole.sizes == whole.n_cells].any())
            clone[tumour] = _natural_clones(cuttable, tumour_features, smallest, has_trunk, rules)
        else:
            n_wanted = n_clones - n_normal_clones
            cuttable, clone[tumour] = _counted_clones(
                cuttable, whole, tumour_features, n_wanted, smallest, min_cells is None
            )

        doubled_nodes = [] if history is None else history.events.loc[history.events["kind"] == WGD, "node"].unique()
        doubled = [whole.is_under(whole.cell_nodes, node) for node in doubled_nodes]
        subclone_number[tumour] = cut_subclones(
            cuttable,
            tumour_features.values,
            clone[tumour],
            doubled,
            smallest=min_cells or smallest_group(len(tumour)),
            most=rules.most_subclones - n_normal_clones,
            rules=rules,
        )
    names = clone_names(clone.max() + 1)
    if n_normal_clones:
        names.append(NORMAL)
    clone[is_normal] = len(names) - 1
    labels = _as_labels(clone, subclone_number, names, features, rows, len(all_cells))
    normal_rows = rows[is_normal]
    labels.probability[normal_rows] = np.minimum(labels.probability, normal.most_probability)[normal_rows]
    return labels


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


def _as_labels(
    clone: Ints, subclone_number: Ints, names: list[str], features: Features, rows: Ints, n_cells: int
) -> Labels:
    """The labels of all `n_cells`, from the numbers of those at `rows`."""
    has_clone = clone >= 0
    n_subclones = np.zeros(len(names), int)
    np.maximum.at(n_subclones, clone[has_clone], subclone_number[has_clone] + 1)
    first_subclone = np.cumsum(n_subclones) - n_subclones
    subclone = np.full(len(clone), -1)
    subclone[has_clone] = first_subclone[clone[has_clone]] + subclone_number[has_clone]
    subclone_names = [
        NORMAL if name == NORMAL else f"{name}{number + 1}"
        for name, count in zip(names, n_subclones, strict=True)
        for number in range(count)
    ]

    def for_all_cells(values: Array, missing: float) -> Array:
        spread = np.full(n_cells, missing, values.dtype)
        spread[rows] = values
        return spread

    clone_of_subclone = np.repeat(np.arange(len(names)), n_subclones)
    return Labels(
        pd.Categorical.from_codes(for_all_cells(clone, -1), pd.Index(names, dtype=object)),
        pd.Categorical.from_codes(for_all_cells(subclone, -1), pd.Index(subclone_names, dtype=object)),
        for_all_cells(clone_probabilities(features, subclone, clone_of_subclone), np.nan),
    )
