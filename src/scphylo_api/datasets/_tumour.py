"""A simulated tumour that looks like real DLP+ data."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api import sim
from scphylo_api.sim._trees import cell_names
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import InputError, check_between, check_count
from scphylo_core.tree import Tree

# Mean numbers of events on the trunk, on a clone's branch and in a single cell, of the order seen in DLP+ data.
_TRUNK_EVENTS = 25.0
_CLONE_EVENTS = 9.0
_PRIVATE_EVENTS = 0.7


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
    # Node 0 is the normal genome, node 1 the first clone, and each later clone arises from an earlier one.
    founders = [-1, 0, *(1 + random.integers(np.arange(1, n_clones)))]
    sizes = 1 + random.multinomial(n_cells - n_normal - n_clones, random.dirichlet(np.full(n_clones, 6.0)))
    clone = random.permutation(np.repeat(np.arange(n_clones + 1), [n_normal, *sizes]))
    expected = np.concatenate([[0, _TRUNK_EVENTS], [_CLONE_EVENTS] * (n_clones - 1), _PRIVATE_EVENTS * (clone > 0)])
    tree = Tree([*founders, *clone], cell_names(n_cells), len(founders) + np.arange(n_cells), lengths=expected)
    adata = sim.copy_number(
        tree,
        n_bins=n_bins,
        events_per_branch=expected[1:].mean(),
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
    names = ["normal", *(f"clone{i + 1}" for i in range(n_clones))]
    adata.obs["true_clone"] = pd.Categorical.from_codes(clone, names).remove_unused_categories()
    is_late = random.random(n_cells) < np.linspace(0.2, 0.9, n_clones + 1)[clone]
    adata.obs["sample"] = pd.Categorical.from_codes(is_late.astype(int), ["primary", "relapse"])
    return adata
