"""The tree of the consensus clones, and the gains and losses on its branches."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree.recursions import preorder, subtree_sums
from scphylo_siclonefit.model.chain import Model, State
from scphylo_siclonefit.model.evolution import Spectrum
from scphylo_siclonefit.model.messages import fill_transitions
from scphylo_siclonefit.model.state import HETEROZYGOUS, WILD_TYPE, allocate_workspace, tabulate, with_room

# Moves of the clone tree to discard; with fixed genotypes it mixes within a few.
_BURN_IN = 50
# Trees to retain, which gives supports to within a few per cent.
_N_TREES = 200
# The retained trees for which ancestors are inferred, the costly part.
_N_HISTORIES = 50
# The log-likelihood of a genotype that a clone does not have: as good as impossible, but finite.
_RULED_OUT = -200.0
# The model prices a second mutation of the same base like the first, and would draw most losses as parallel gains.
# Every mutated site needs one gain, so a factor on all gains bears only on the recurrences.
RECURRENCE = 0.01
# A clade of fewer cells may rest on errors or doublets, which do recur, and must not force losses on large ones.
FEW_CELLS = 5


@dataclass(frozen=True)
class Lineage:
    """A tree whose first nodes are the clones, and whose last is the normal root.

    Attributes
    ----------
    genotypes
        Nodes by sites: the likeliest ancestral states.
    event_supports
        Nodes by sites: the share of sampled trees that have this clade, with this change of state above it.
    """

    tree: Tree
    genotypes: Ints
    event_supports: Floats


class _SampledTree(NamedTuple):
    """Each node's `parent` and branch length, and for each node but the root its clones as the bits of a number."""

    parent: Ints
    lengths: Floats
    clades: list[int]


def clone_lineage(model: Model, genotypes: Ints, sizes: Ints, random: np.random.Generator) -> Lineage:
    """Sample trees over the clones of fixed `genotypes` and `sizes`, and take the maximum clade credibility tree."""
    samples, process = _sample_trees(model, genotypes, random)
    n_trees_with = Counter(clade for sample in samples for clade in sample.clades)
    best = max(samples, key=lambda sample: sum(np.log(n_trees_with[clade]) for clade in sample.clades))

    # The root comes last, and has neither a length nor a support.
    total_length = _total_lengths(samples)
    mean_lengths = np.array([*(total_length[clade] / n_trees_with[clade] for clade in best.clades), 0])
    supports = np.array([*(n_trees_with[clade] / _N_TREES for clade in best.clades), np.nan])

    infer_states = partial(likeliest_states, leaves=genotypes, sizes=sizes, process=process)
    states = infer_states(best.parent, mean_lengths)
    event_supports = _event_supports(best, states, samples[:: _N_TREES // _N_HISTORIES], infer_states)
    return Lineage(Tree(best.parent, lengths=mean_lengths, supports=supports), states, event_supports)


def _sample_trees(model: Model, genotypes: Ints, random: np.random.Generator) -> tuple[list[_SampledTree], Spectrum]:
    """Trees from the posterior given the clones' `genotypes`, and the last draw of the process of mutation."""
    n_states = model.observed.n_states
    state = State(model, np.arange(len(genotypes)), random)
    state.clones = with_room(state.clones, 0)
    # Each clone stands in as one cell that is read without error.
    log_table = np.where(np.eye(n_states, dtype=bool), 0.0, _RULED_OUT)
    likelihoods = tabulate(genotypes.astype(np.int32), log_table)
    work = allocate_workspace(state.clones, n_states)

    samples = []
    for move in range(_BURN_IN + _N_TREES):
        changes = state.move_tree(likelihoods, work)
        state.move_tree_rates(model, work, changes)
        if move >= _BURN_IN:
            parent = state.clones.parent.copy()
            samples.append(_SampledTree(parent, state.clones.length.copy(), _clades(parent)))
    return samples, state.process


def _clades(parent: Ints) -> list[int]:
    """For each node but the root, its clones as the bits of a number."""
    n_clones = len(parent) // 2
    bits = [1 << node if node < n_clones else 0 for node in range(len(parent))]
    order = preorder(parent)[0]
    for node in reversed(order[1:].tolist()):
        bits[parent[node]] |= bits[node]
    return bits[:-1]


def _total_lengths(samples: Sequence[_SampledTree]) -> dict[int, float]:
    """For each clade, the length of its branch summed over the trees that have it."""
    total: dict[int, float] = defaultdict(float)
    for sample in samples:
        for node, clade in enumerate(sample.clades):
            total[clade] += sample.lengths[node]
    return total


def _event_supports(
    best: _SampledTree, states: Ints, samples: Sequence[_SampledTree], infer_states: Callable[[Ints, Floats], Ints]
) -> Floats:
    """Nodes by sites: the share of `samples` that have a branch of `best`, with the same `states` at both ends."""
    n_agreeing = np.zeros(states.shape)
    node_in_best = {clade: node for node, clade in enumerate(best.clades)}
    for sample in samples:
        sampled_states = infer_states(sample.parent, sample.lengths)
        sampled_nodes = [node for node, clade in enumerate(sample.clades) if clade in node_in_best]
        best_nodes = [node_in_best[sample.clades[node]] for node in sampled_nodes]
        is_same_below = sampled_states[sampled_nodes] == states[best_nodes]
        is_same_above = sampled_states[sample.parent[sampled_nodes]] == states[best.parent[best_nodes]]
        n_agreeing[best_nodes] += is_same_below & is_same_above
    return n_agreeing / len(samples)


def likeliest_states(parent: Ints, lengths: Floats, leaves: Ints, sizes: Ints, process: Spectrum) -> Ints:
    """Nodes by sites: the joint genotypes of highest probability, by Viterbi's algorithm, with recurrences made rare.

    `leaves` holds the genotypes of the first nodes, and `sizes` their numbers of cells. The root is unmutated.
    """
    order = preorder(parent)[0]
    n_nodes = len(parent)
    n_leaves, n_sites = leaves.shape
    n_states = process.projectors.shape[1]
    n_cells = subtree_sums(parent, order, np.append(sizes, np.zeros(n_nodes - n_leaves)))

    # Nodes by genotypes by sites: the best log probability of the subtree, given the genotype of the node.
    score = np.zeros((n_nodes, n_states, n_sites))
    is_observed = leaves[:, None] == np.arange(n_states)[:, None]
    score[:n_leaves] = np.where(is_observed, 0, -np.inf)
    best_given_parent = np.zeros(score.shape, np.int8)
    transitions = np.empty((n_states, n_states))
    for node in reversed(order[1:]):
        fill_transitions(process.exponents, process.projectors, lengths[node], transitions)
        if n_cells[node] >= FEW_CELLS:
            transitions[WILD_TYPE, HETEROZYGOUS:] *= RECURRENCE
        by_both_genotypes = np.log(transitions)[:, :, None] + score[node]
        best_given_parent[node] = by_both_genotypes.argmax(axis=1)
        score[parent[node]] += by_both_genotypes.max(axis=1)

    states = np.zeros((n_nodes, n_sites), np.int8)
    sites = np.arange(n_sites)
    for node in order[1:]:
        states[node] = best_given_parent[node, states[parent[node]], sites]
    return states
