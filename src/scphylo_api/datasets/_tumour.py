"""A simulated tumour that looks like real DLP+ data."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import sim
from scphylo_api.sim._truth import cell_names
from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import InputError, check_between, check_count
from scphylo_core.tree import Tree

# Mean numbers of events on the trunk, on a clone's branch and in a single cell, of the order seen in DLP+ data.
_TRUNK_EVENTS = 25.0
_CLONE_EVENTS = 9.0
_PRIVATE_EVENTS = 0.7
# The concentration of the Dirichlet distribution of the clones' shares. The larger it is, the more alike they are.
_CLONE_CONCENTRATION = 6.0
# The probability that a cell is from the relapse. It rises evenly from the normal cells to the last clone.
_NORMAL_IN_RELAPSE = 0.2
_LAST_CLONE_IN_RELAPSE = 0.9
# Clones are numbered from 1, after the normal cells.
_NORMAL = 0


def tumour(
    n_cells: int = 600,
    *,
    n_clones: int = 5,
    n_bins: int = 2000,
    normal_cells: float = 0.04,
    doubled_calls: float = 0.02,
    haplotypes: bool = False,
    rng: Seed = 0,
) -> AnnData:
    """Simulate a tumour with a trunk, a few clones, events private to cells, and a caller's errors.

    Parameters
    ----------
    n_cells
        All cells, the normal ones included.
    n_clones
        Tumour clones.
    n_bins
        Bins over the 22 autosomes.
    normal_cells
        The share of cells that are not from the tumour.
    doubled_calls
        The share of cells that are called at twice their ploidy.
    haplotypes
        Also give the layers `A` and `B`.
    rng
        Seed or Generator.

    Returns
    -------
    Cells by bins, with states in `X`, each cell's `true_clone` and `sample` in `obs`, and the rest of
    the truth as :func:`~scphylo.sim.copy_number` stores it.

    Examples
    --------
    >>> sp.datasets.tumour().shape
    (600, 2000)
    """
    check_count("n_cells", n_cells)
    check_count("n_clones", n_clones)
    check_between("normal_cells", normal_cells, 0, 1)
    n_normal = round(normal_cells * n_cells)
    if n_cells - n_normal < n_clones:
        raise InputError(f"{n_cells - n_normal} tumour cells cannot make {n_clones} clones. Ask for fewer clones.")
    random = generator(rng)

    # The first clone arises from the normal genome, and each later clone from an earlier one.
    later_parents = 1 + random.integers(np.arange(1, n_clones))
    clone_parents = [-1, _NORMAL, *later_parents]
    clone_of_cell = _draw_clones(n_cells, n_normal, n_clones, random)
    tree = _cell_tree(clone_parents, clone_of_cell)

    # With their own mean as `events_per_branch`, the lengths are the expected numbers of events.
    branch_lengths = np.asarray(tree.lengths)[tree.parent >= 0]
    adata = sim.copy_number(
        tree,
        n_bins=n_bins,
        events_per_branch=branch_lengths.mean(),
        trunk_events=0,
        event_length=40e6,
        whole_chromosome=0.15,
        haplotypes=haplotypes,
        fp=0.001,
        fn=0.0005,
        jitter=0.15,
        doubled_calls=doubled_calls,
        rng=random,
    )

    clone_names = ["normal", *(f"clone{number + 1}" for number in range(n_clones))]
    adata.obs["true_clone"] = pd.Categorical.from_codes(clone_of_cell, clone_names).remove_unused_categories()
    relapse_probabilities = np.linspace(_NORMAL_IN_RELAPSE, _LAST_CLONE_IN_RELAPSE, n_clones + 1)
    is_from_relapse = random.random(n_cells) < relapse_probabilities[clone_of_cell]
    adata.obs["sample"] = pd.Categorical.from_codes(is_from_relapse.astype(int), ["primary", "relapse"])
    return adata


def _draw_clones(n_cells: int, n_normal: int, n_clones: int, random: np.random.Generator) -> Ints:
    """The number of each cell's clone, in random order. Every tumour clone gets at least one cell."""
    shares = random.dirichlet(np.full(n_clones, _CLONE_CONCENTRATION))
    sizes = 1 + random.multinomial(n_cells - n_normal - n_clones, shares)
    return random.permutation(np.repeat(np.arange(n_clones + 1), [n_normal, *sizes]))


def _cell_tree(clone_parents: list[int], clone_of_cell: Ints) -> Tree:
    """The tree of the clones, with a leaf for each cell below its clone. Lengths are expected numbers of events."""
    n_clone_nodes = len(clone_parents)
    n_cells = len(clone_of_cell)
    clone_lengths = np.full(n_clone_nodes, _CLONE_EVENTS)
    clone_lengths[_NORMAL] = 0
    clone_lengths[_NORMAL + 1] = _TRUNK_EVENTS
    cell_lengths = np.where(clone_of_cell == _NORMAL, 0, _PRIVATE_EVENTS)

    parent = [*clone_parents, *clone_of_cell]
    cell_nodes = n_clone_nodes + np.arange(n_cells)
    return Tree(parent, cell_names(n_cells), cell_nodes, lengths=np.append(clone_lengths, cell_lengths))
