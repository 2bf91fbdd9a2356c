"""The placements as a Result."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo.plugin import Result, Tree, variant_events, warn
from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.numerics.read_model import ReadModel
from scphylo_core.runtime.errors import examples
from scphylo_snv.doublings import doublings
from scphylo_snv.extend import extended_tree
from scphylo_snv.fit import Data
from scphylo_snv.placements import BRANCH, Placements

STATUSES = ["placed", "absent", "no reads"]


def as_result(
    snvs: AnnData,
    data: Data,
    placements: Placements,
    errors: ReadModel | None,
    *,
    obs: dict[str, Any],
    snv_lengths: bool,
) -> Result:
    """What `sp.tl.place_snvs` stores. `errors` is None if the prior was fixed. `placements` is changed in place."""
    counts = data.counts
    is_learnt = errors is not None
    is_unread = _has_no_reads(counts.total, counts.rows)
    _leave_out_unread(snvs, placements, is_unread)
    if is_learnt:
        # A site without a variant read would owe its branch to the learnt prior alone.
        placements.node[_has_no_reads(counts.alt, counts.rows)] = -1

    gains = variant_events(snvs, placements.node, placements.support)
    losses = _loss_events(snvs, placements)
    tree, branch = extended_tree(data.tree, gains, losses, placements, counts.rows, is_strict=is_learnt)
    status = np.select([is_unread, branch < 0], ["no reads", "absent"], "placed")
    var = {
        "branch": branch,
        "probability": placements.support,
        "status": pd.Categorical(status.astype(object), STATUSES),
        "in_bin": counts.column >= 0,
    }

    tables = {}
    if is_learnt and data.has_states.any():
        var["multiple"] = np.where(branch >= 0, placements.multiple, np.nan)
        copies = counts.copies[pd.Index(data.tree.cells).get_indexer(tree.cells)]
        whole_branch = np.where(placements.extent == BRANCH, branch, -1)
        tables["doublings"] = doublings(tree, copies, counts.column, whole_branch, placements.multiple)
    return Result(
        tree=_with_lengths_in_snvs(tree) if snv_lengths else tree,
        length_unit="SNVs" if snv_lengths else None,
        obs=obs,
        layers={"posterior": placements.mutated},
        var=var,
        tables=tables,
        uns={} if errors is None else {"errors": errors._asdict()},
    )


def _has_no_reads(reads: sparse.csc_array, rows: Ints) -> Bools:
    """For each site, whether these `rows` of the `reads` (cells by sites) are all 0."""
    is_counted = np.isin(np.arange(reads.shape[0]), rows)
    return is_counted @ reads == 0


def _leave_out_unread(snvs: AnnData, placements: Placements, is_unread: Bools) -> None:
    """Take the sites without any read off the tree, with a warning."""
    if not is_unread.any():
        return
    warn(
        f"{is_unread.sum()} sites have no read in any cell of the tree, and are not placed: "
        f"{examples(snvs.var_names[is_unread])}."
    )
    placements.mutated[:, is_unread] = np.nan
    placements.node[is_unread] = -1
    placements.support[is_unread] = np.nan


def _loss_events(snvs: AnnData, placements: Placements) -> pd.DataFrame:
    """The events for the SNVs of a whole clade that are more likely than not lost again."""
    is_in_whole_clade = (placements.extent == BRANCH) & (placements.node >= 0)
    lost = np.flatnonzero(is_in_whole_clade & (placements.loss_support > 0.5))
    return variant_events(snvs, placements.loss[lost], placements.loss_support[lost], lost).assign(kind="snv_loss")


def _with_lengths_in_snvs(tree: Tree) -> Tree:
    """The tree in which a branch is as long as the number of SNVs that all cells under it gained there."""
    nodes = tree.events.query("kind == 'snv' and not partial")["node"]
    return tree.replace(lengths=np.bincount(nodes, minlength=tree.n_nodes))
