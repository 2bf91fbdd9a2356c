"""The tree of the consensus clones, and the gains and losses on its branches."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from scphylo.plugin import Tree
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.tree.recursions import preorder, subtree_sums
from scphylo_siclonefit.model.chain import Model, State
from scphylo_siclonefit.model.evolution import Spectrum
from scphylo_siclonefit.model.messages import transitions
from scphylo_siclonefit.model.state import allocate_workspace, tabulate, with_room

# Moves of the clone tree to discard; with fixed genotypes it mixes within a few.
_BURN_IN = 50
# Trees to retain, which gives supports to within a few per cent.
_N_TREES = 200
# Those of them for which ancestors are inferred, the costly part.
_N_HISTORIES = 50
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
    certainty
        Nodes by sites: the share of sampled trees that have this clade, with this change of state above it.
    """

    tree: Tree
    genotypes: Ints
    certainty: Floats


def clone_lineage(model: Model, genotypes: Ints, sizes: Ints, random: np.random.Generator) -> Lineage:
    """Sample trees over the clones of fixed `genotypes` and `sizes`, and take the one of highest clade credibility."""
    n_clones = len(genotypes)
    n_states = model.observed.n_states
    state = State(model, np.arange(n_clones), random)
    state.clones = clones = with_room(state.clones, 0)
    # Each clone stands in as one cell that is read without error.
    certain = np.where(np.eye(n_states) > 0, 0.0, -200.0)
    data = tabulate(genotypes.astype(np.int32), certain)
    work = allocate_workspace(clones, n_states)
    samples = []
    for _ in range(_BURN_IN + _N_TREES):
        state.move_tree_rates(model, work, state.move_tree(data, work))
        samples.append((clones.parent.copy(), clones.length.copy(), _clades(clones.parent)))
    samples = samples[_BURN_IN:]

    seen = Counter(clade for *_, clades in samples for clade in clades)
    parent, _, clades = max(samples, key=lambda sample: sum(np.log(seen[clade]) for clade in sample[2]))
    summed: dict[int, float] = defaultdict(float)
    for _, lengths, found in samples:
        for clade, length in zip(found, lengths, strict=False):
            summed[clade] += length
    lengths = np.array([*(summed[clade] / seen[clade] for clade in clades), 0])
    supports = np.array([*(seen[clade] / _N_TREES for clade in clades), np.nan])
    states = likeliest_states(parent, lengths, genotypes, sizes, state.process)

    certainty = np.zeros(states.shape)
    ours = {clade: node for node, clade in enumerate(clades)}
    for above, spans, found in samples[:: _N_TREES // _N_HISTORIES]:
        drawn = likeliest_states(above, spans, genotypes, sizes, state.process)
        theirs = [node for node, clade in enumerate(found) if clade in ours]
        nodes = [ours[found[node]] for node in theirs]
        certainty[nodes] += (drawn[theirs] == states[nodes]) & (drawn[above[theirs]] == states[parent[nodes]])
    return Lineage(Tree(parent, lengths=lengths, supports=supports), states, certainty / _N_HISTORIES)


def _clades(parent: Ints) -> list[int]:
    """For each node but the root, its clones as the bits of a number."""
    bits = [1 << node if node < len(parent) // 2 else 0 for node in range(len(parent))]
    for node in preorder(parent)[0][:0:-1].tolist():
        bits[parent[node]] |= bits[node]
    return bits[:-1]


def likeliest_states(parent: Ints, lengths: Floats, leaves: Ints, sizes: Ints, process: Spectrum) -> Ints:
    """The joint states of highest probability, by Viterbi's algorithm, with recurrences made rare."""
    order = preorder(parent)[0]
    n_states = process.projectors.shape[1]
    sites = np.arange(leaves.shape[1])
    score = np.zeros((len(parent), n_states, len(sites)))
    matrix = np.empty((n_states, n_states))
    score[: len(leaves)] = np.where(leaves[:, None] == np.arange(n_states)[:, None], 0, -np.inf)
    n_cells = subtree_sums(parent, order, np.append(sizes, np.zeros(len(sizes))))
    best = np.zeros(score.shape, np.int8)
    states = np.zeros((len(parent), len(sites)), np.int8)
    for node in order[:0:-1]:
        transitions(*process, lengths[node], matrix)
        matrix[0, 1:] *= RECURRENCE if n_cells[node] >= FEW_CELLS else 1
        options = np.log(matrix)[:, :, None] + score[node]
        best[node] = options.argmax(axis=1)
        score[parent[node]] += options.max(axis=1)
    for node in order[1:]:
        states[node] = best[node, states[parent[node]], sites]
    return states
