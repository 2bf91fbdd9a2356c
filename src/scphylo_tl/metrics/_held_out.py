"""Comparing back ends on chromosomes that they have not seen."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Bools
from scphylo_core.phylo.clades import best_clades
from scphylo_core.runtime.errors import InputError, examples
from scphylo_core.tree import Tree
from scphylo_data.genome import chromosome_name
from scphylo_data.inputs.states import States, find_states
from scphylo_data.inputs.trees import resolve_tree
from scphylo_methods.markers import make_markers
from scphylo_tl._host.registry import registry
from scphylo_tl._host.tools import find_tool
from scphylo_tl.metrics._fit import youden
from scphylo_tl.metrics._variance import explained_held_out

# The name of a back end, or a function that fits a tree.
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
    >>> list(sp.metrics.held_out_fit(adata, methods).index)
    ['sitka', 'UPGMA']
    """
    methods_by_label = _labelled_methods(methods)
    states = find_states(adata, layer)
    is_held_out = _held_out_bins(states, hold_out)
    training = find_states(_only_states(states, ~is_held_out))
    held_out = find_states(_only_states(states, is_held_out))
    markers = make_markers(held_out, "paper").matrix

    scores = {}
    for label, method in methods_by_label.items():
        tree = _fit_tree(method, training.adata.copy())
        matches = best_clades(tree, markers[adata.obs_names.get_indexer(tree.cells)])
        scores[label] = {"explained": explained_held_out(tree, training, held_out)} | youden(matches)
    return pd.DataFrame.from_dict(scores, orient="index")


def _labelled_methods(methods: Sequence[str] | Mapping[str, Method]) -> Mapping[str, Method]:
    """The methods by their labels. Names that are no back end are refused before any fitting."""
    if isinstance(methods, str):
        methods = [methods]
    if not isinstance(methods, Mapping):
        methods = {name: name for name in methods}

    backends = registry.names("backend")
    unknown = [method for method in methods.values() if isinstance(method, str) and method not in backends]
    if unknown:
        raise InputError(f"There is no back end {examples(unknown)}. On offer: {examples(backends, 20)}.")
    return methods


def _fit_tree(method: Method, adata: AnnData) -> Tree:
    """The tree that `method` returns, stores in an AnnData that it returns, or stores in `adata`."""
    fit = find_tool(method) if isinstance(method, str) else method
    output = fit(adata)
    if isinstance(output, AnnData):
        return resolve_tree(output, None)
    return resolve_tree(adata, output)


def _held_out_bins(states: States, hold_out: Sequence[str | int] | None) -> Bools:
    """Whether each bin is on one of the chromosomes `hold_out`, or by default on one with an even number."""
    present = list(states.bins.chromosomes)
    if hold_out is None:
        names = [name for name in present if name.isdecimal() and int(name) % 2 == 0]
    elif isinstance(hold_out, str | int):
        names = [chromosome_name(hold_out)]
    else:
        names = [chromosome_name(name) for name in hold_out]

    is_proper_subset = set(names) < set(present)
    if not names or not is_proper_subset:
        raise InputError(
            f"`hold_out` must name some, but not all, of the chromosomes {examples(present, 30)}; "
            f"it has {examples(names, 30) or 'none'}."
        )
    return np.isin(states.bins.chromosome, names)


def _only_states(states: States, is_kept: Bools) -> AnnData:
    """An AnnData with the states of some bins and nothing else, so that no stored result carries the others along."""
    bins = states.bins
    var = pd.DataFrame({"chr": bins.chromosome, "start": bins.start, "end": bins.end}, index=bins.names)
    obs = states.adata.obs[[]].copy()
    layers = {allele: haplotype.load()[:, is_kept] for allele, haplotype in states.haplotypes().items()}
    return AnnData(states.load()[:, is_kept], obs=obs, var=var[is_kept], layers=layers)
