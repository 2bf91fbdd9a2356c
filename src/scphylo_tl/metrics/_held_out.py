"""Comparing back ends on chromosomes that they have not seen."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Bools
from scphylo_core.phylo.clades import best_clades
from scphylo_core.runtime.errors import InputError, examples
from scphylo_data.genome import chromosome_name
from scphylo_data.inputs.states import States, find_states
from scphylo_data.inputs.trees import resolve_tree
from scphylo_methods.markers import make_markers
from scphylo_tl._host.registry import registry
from scphylo_tl._host.tools import find_tool
from scphylo_tl.metrics._fit import explained, youden

Method = str | Callable[[AnnData], Any]


def held_out_fit(
    adata: AnnData,
    methods: Sequence[str] | Mapping[str, Method] = ("sitka", "distance_tree"),
    *,
    hold_out: Sequence[str | int] | None = None,
    layer: str | None = None,
) -> pd.DataFrame:
    """Fit trees on some chromosomes and score them on the rest, where fitting noise earns nothing.

    Parameters
    ----------
    adata
        Cells by bins. It is not changed.
    methods
        Names of back ends, or a mapping from labels to names or to functions. A function gets an AnnData of
        the training chromosomes, and either stores one tree in it or returns one.
    hold_out
        The chromosomes to score on; by default those with even numbers.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.

    Returns
    -------
    One row per method. `explained` is the share of held-out variance between ten groups that were cut on
    the training chromosomes. `youden` and its interval are on the held-out markers of the sitka paper;
    each of those picks its own clade, which favours trees with many.

    Examples
    --------
    >>> from functools import partial
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> methods = {"sitka": "sitka", "UPGMA": partial(sp.tl.distance_tree, method="upgma")}
    >>> list(sp.tl.held_out_fit(adata, methods).index)
    ['sitka', 'UPGMA']
    """
    if not isinstance(methods, Mapping):
        methods = {name: name for name in ([methods] if isinstance(methods, str) else methods)}
    unknown = [
        method for method in methods.values() if isinstance(method, str) and method not in registry.names("backend")
    ]
    if unknown:
        raise InputError(
            f"There is no back end {examples(unknown)}. On offer: {examples(registry.names('backend'), 20)}."
        )
    states = find_states(adata, layer)
    is_held = _held_bins(states, hold_out)
    training = _part(states, ~is_held)
    testing = find_states(_part(states, is_held))
    markers = make_markers(testing, "paper").matrix
    rows = {}
    for label, method in methods.items():
        given = training.copy()
        output = (find_tool(method) if isinstance(method, str) else method)(given)
        tree = resolve_tree(output, None) if isinstance(output, AnnData) else resolve_tree(given, output)
        matches = best_clades(tree, markers[adata.obs_names.get_indexer(tree.cells)])
        rows[label] = {"explained": explained(tree, find_states(training), testing)} | youden(matches)
    return pd.DataFrame.from_dict(rows, orient="index")


def _held_bins(states: States, hold_out: Sequence[str | int] | None) -> Bools:
    present = list(states.bins.chromosomes)
    if hold_out is None:
        held = [name for name in present if name.isdecimal() and int(name) % 2 == 0]
    else:
        held = [chromosome_name(name) for name in ([hold_out] if isinstance(hold_out, str | int) else hold_out)]
    if not set() < set(held) < set(present):
        raise InputError(
            f"`hold_out` must name some, but not all, of the chromosomes {examples(present, 30)}; "
            f"it has {examples(held, 30) or 'none'}."
        )
    return np.isin(states.bins.chromosome, held)


def _part(states: States, kept: Bools) -> AnnData:
    """The states of some bins and nothing else, so that no stored result carries the others along."""
    bins = states.bins
    var = pd.DataFrame({"chr": bins.chromosome, "start": bins.start, "end": bins.end}, index=bins.names)[kept]
    layers = {allele: source.load()[:, kept] for allele, source in states.haplotypes().items()}
    return AnnData(states.load()[:, kept], obs=states.adata.obs[[]].copy(), var=var, layers=layers)
