"""Placing the cells that the tree lacks, by their reads at the SNVs."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.parallel import blocks, interruptible
from scphylo_snv.entries import N_WHOLE, Block, Coded, Counts
from scphylo_snv.model import LearntPlacer
from scphylo_snv.placements import snv_blocks

# A cell goes to the lowest clade that holds it with this probability.
_SURE = 0.8
# The copy number that a cell without states is taken to have: between a diploid and a doubled genome.
_ASSUMED_COPIES = 3
# A node's prior follows its cells, plus this many, so that an empty node is possible.
_PSEUDO_CELLS = 0.2
# No node is surer than this of an SNV, so that a single read cannot rule it out.
_LEAST_DOUBT = 1e-3
# Keeps a likelihood ratio within single precision.
_MOST_LOG_RATIO = 30


def place_cells(tree: Tree, counts: Counts, losses: Ints, placer: LearntPlacer, rows: Ints) -> tuple[Ints, Floats]:
    """For the cells at `rows` of the read counts: the node of each, and the probability that it is in that clade."""
    copies = np.broadcast_to(np.int8(_ASSUMED_COPIES), (len(rows), counts.copies.shape[1]))
    fits = _node_fits(tree, counts, losses, placer, replace(counts, rows=rows, copies=copies))
    log_prior = np.log(np.bincount(tree.cell_nodes, minlength=tree.n_nodes) + _PSEUDO_CELLS)
    p_at_node = softmax(fits + log_prior, axis=1)

    p_in_clade = tree.subtree_sums(p_at_node.T)
    nodes = np.where(p_in_clade >= _SURE, tree.depths[:, None], -1).argmax(axis=0)
    return nodes, p_in_clade[nodes, np.arange(len(nodes))].clip(0, 1)


def _node_fits(tree: Tree, counts: Counts, losses: Ints, placer: LearntPlacer, new: Counts) -> Floats:
    """The cells of `new` by nodes: the log-likelihood ratio of their reads if they were there, against no SNV."""
    # An extra cell without reads at each node gets the probabilities that the others give that node.
    probed_nodes = np.append(placer.tree.cell_nodes, np.arange(tree.n_nodes, dtype=np.int32))
    probing = replace(placer, tree=placer.tree._replace(cell_nodes=probed_nodes))
    fits = np.zeros((len(new.rows), tree.n_nodes))
    for part in snv_blocks(tree, counts.n_snvs):
        placed = interruptible(probing, Block.of(counts, losses, part))
        p_mutated = placed.mutated[:, tree.n_cells :].clip(_LEAST_DOUBT, 1 - _LEAST_DOUBT)

        reads = new.reads(part)
        snv = reads.snv_of_entries()
        coded = Coded.of(reads)
        log_ratios = coded.tables(placer.errors, placer.fn).log_ratios[:, :N_WHOLE]
        # The cell's multiplicity is not known, so each counts alike.
        ratios = np.exp(np.minimum(log_ratios, _MOST_LOG_RATIO)).mean(axis=1)
        for entries in blocks(len(snv), tree.n_nodes):
            entry_ratios = ratios[coded.codes[entries], None]
            np.add.at(fits, reads.cell[entries], np.log1p(p_mutated[snv[entries]] * (entry_ratios - 1)))
    return fits
