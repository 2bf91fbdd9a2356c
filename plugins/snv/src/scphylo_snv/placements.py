"""Where SNVs lie on a tree."""

from typing import NamedTuple

import numpy as np

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.parallel import blocks

# The extent of an SNV: in no cell; in all cells under a node's branch; or in part of them.
ABSENT = 0
BRANCH = 1
PART = 2
# The cells and nodes, times the SNVs, that one task places.
_ENTRIES_PER_TASK = 1_000_000


class Placements(NamedTuple):
    """The likeliest place of each SNV. Only the learnt model fills the fields from `loss` on.

    Attributes
    ----------
    mutated
        The probability that a cell is mutated. It is SNVs by cells for a block, and cells by SNVs for a whole result.
    extent, node, support
        `ABSENT`, `BRANCH` or `PART`; the node, or -1 if the SNV is absent; and the posterior of that place.
    loss, loss_support
        The node of the SNV's likeliest loss, or -1, and the posterior of that.
    multiple
        The probability that the SNV is on more than one copy.
    log_evidence
        The log of the SNV's likelihood over that of being in no cell.
    """

    mutated: Floats
    extent: Ints
    node: Ints
    support: Floats
    loss: Ints
    loss_support: Floats
    multiple: Floats
    log_evidence: Floats

    @classmethod
    def blank(cls, mutated: Floats, n_snvs: int) -> "Placements":
        """Placements to be filled in, around the matrix `mutated`."""
        return cls(
            mutated=mutated,
            extent=np.full(n_snvs, ABSENT),
            node=np.full(n_snvs, -1),
            support=np.zeros(n_snvs),
            loss=np.full(n_snvs, -1),
            loss_support=np.zeros(n_snvs),
            multiple=np.zeros(n_snvs),
            log_evidence=np.zeros(n_snvs),
        )


class Backbone(NamedTuple):
    """A tree without empty branches, numbered in preorder: each node's `parent`, and each cell's node."""

    parent: Ints
    cell_nodes: Ints

    @classmethod
    def of(cls, tree: Tree) -> "Backbone":
        """The arrays of a simplified tree, as copies that a kernel can take."""
        return cls(np.array(tree.parent), np.array(tree.cell_nodes))


def snv_blocks(tree: Tree, n_snvs: int) -> list[slice]:
    """The blocks of SNVs that are placed on this tree at a time."""
    return blocks(n_snvs, tree.n_cells + tree.n_nodes, _ENTRIES_PER_TASK)
