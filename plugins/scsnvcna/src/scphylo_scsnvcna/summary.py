"""The finished searches as a Result."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import PrevalenceTree, Result, Tree, variant_events, warn
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.runtime.errors import examples
from scphylo_core.runtime.progress import notify
from scphylo_scsnvcna.exchanges import OPEN, Exchanges, sample_exchanges
from scphylo_scsnvcna.model import FN, FP, State, score_cells
from scphylo_scsnvcna.problem import Problem
from scphylo_scsnvcna.search import Draw, Search

# The deals of cells over which the SNVs' places are averaged.
_MOST_DEALS = 200
# The share of the cells in a large clone.
_LARGE = 0.2


class _Pooled(NamedTuple):
    """What the searches say together.

    Attributes
    ----------
    state, search
        The state that is reported, and the search that found it.
    leaf_probabilities
        Cells by nodes, before any exchange of clones.
    agreement
        The share of the SNVs that the other searches put on the reported branch; NaN if there are no others.
    traces
        Searches by draws, for each field of a `Draw`.
    """

    state: State
    search: Search
    leaf_probabilities: Floats
    agreement: float
    traces: dict[str, Floats]


class _SnvPlaces(NamedTuple):
    """Each SNV's node of `gain`, and of `loss` or -1; and the probabilities of each (SNVs by nodes) and of no loss."""

    gain: Ints
    loss: Ints
    p_gain: Floats
    p_loss: Floats
    p_no_loss: Floats


def summarise(
    snvs: AnnData, backbone: PrevalenceTree, problem: Problem, searched: Problem, searches: list[Search], sigma: float
) -> Result:
    """What `sp.tl.scsnvcna` stores. `searched` is the problem with those of the SNVs that the searches saw."""
    tree = backbone.tree
    pooled = _pool(searched, searches)
    leaf = pooled.state.leaf
    exchanges = sample_exchanges(searched, pooled.state, sigma, pooled.search.random)
    leaf_probabilities = pooled.leaf_probabilities @ exchanges.probabilities
    clone_probability = leaf_probabilities[np.arange(snvs.n_obs), leaf]
    places = _place_snvs(problem, pooled.state, exchanges)
    gain_probability = places.p_gain[np.arange(snvs.n_vars), places.gain]

    leaves = problem.leaves[_natural_order(backbone.names[problem.leaves])]
    clone = pd.Index(leaves).get_indexer(leaf)
    is_gained = tree.is_under(leaves[:, None], places.gain)
    is_lost = (places.loss >= 0) & tree.is_under(leaves[:, None], places.loss)
    profiles = (is_gained & ~is_lost).astype(np.int8)
    return Result(
        tree=tree.replace(cells=snvs.obs_names, cell_nodes=leaf, events=_events(snvs, tree, places, gain_probability)),
        clones=pd.Categorical.from_codes(clone, backbone.names[leaves]),
        clone_profiles=profiles,
        length_unit="events" if "change" in tree.events else "",
        obs={"clone_probability": clone_probability, "certainty": clone_probability},
        obsm={"leaves": leaf_probabilities[:, leaves].astype(np.float32)},
        var={
            "branch": places.gain,
            "probability": gain_probability,
            "loss_branch": places.loss,
            "loss_probability": 1 - places.p_no_loss.clip(0, 1),
        },
        varm={"posterior": places.p_gain},
        layers={"genotypes": profiles[clone]},
        tables={"nodes": backbone.table(), "alike": _report_alike(backbone, exchanges, leaf)},
        traces=pooled.traces,
        uns={"fp": pooled.state.rates[FP], "fn": pooled.state.rates[FN], "agreement": pooled.agreement},
    )


def _pool(problem: Problem, searches: list[Search]) -> _Pooled:
    """Pool the searches, each weighed by its mean posterior, and choose the state that agrees best with the pool.

    Sister clones of like prevalence can trade places at almost no cost, so the single best score is a lottery.
    """
    draws = np.array([search.trace for search in searches])
    traces = dict(zip(Draw._fields, np.moveaxis(draws, 2, 0), strict=True))
    n_draws = draws.shape[1]
    mean_scores = traces["log_posterior"].mean(axis=1)
    weights = np.exp(mean_scores - mean_scores.max())
    weights /= weights.sum() * n_draws
    option_probabilities = np.einsum("s,s...->...", weights, [search.option_sums for search in searches])
    leaf_probabilities = np.einsum("s,s...->...", weights, [search.leaf_counts for search in searches])

    # All states are judged at the mean error rates of the best search.
    best_rates = [(draw.fp_rate, draw.fn_rate) for draw in searches[mean_scores.argmax()].trace]
    rates = np.mean(best_rates, axis=0)
    states = [search.best._replace(rates=rates) for search in searches]
    options = np.array([_best_options(problem, state) for state in states])
    chosen = int(np.argmax([option_probabilities[row].sum() for row in options]))

    gains = problem.options.gain[options]
    agreements = np.delete((gains == gains[chosen]).mean(axis=1), chosen)
    agreement = np.mean(agreements) if len(agreements) else np.nan
    return _Pooled(states[chosen], searches[chosen], leaf_probabilities, agreement, traces)


def _place_snvs(problem: Problem, state: State, exchanges: Exchanges) -> _SnvPlaces:
    """Each SNV's best place given the cells of `state`, with probabilities that allow for the exchanges."""
    options = problem.options
    n_snvs = len(options.starts) - 1
    no_loss = len(problem.parent)
    probabilities = _mean_probabilities(problem, state, exchanges)
    snv_of_option = np.repeat(np.arange(n_snvs), np.diff(options.starts))
    p_gain = np.zeros((n_snvs, no_loss))
    p_loss = np.zeros((n_snvs, no_loss + 1))
    np.add.at(p_gain, (snv_of_option, options.gain), probabilities)
    np.add.at(p_loss, (snv_of_option, options.loss), probabilities)

    best = _best_options(problem, state)
    loss = np.where(options.loss[best] < no_loss, options.loss[best], -1)
    return _SnvPlaces(options.gain[best], loss, p_gain, p_loss[:, :no_loss], p_loss[:, no_loss])


def _best_options(problem: Problem, state: State) -> Ints:
    """Each SNV's likeliest option, given the cells of `state`."""
    probabilities = np.empty(len(problem.options.gain))
    score_cells(problem, state, probabilities)
    return np.array([start + probabilities[start:stop].argmax() for start, stop in pairwise(problem.options.starts)])


def _mean_probabilities(problem: Problem, state: State, exchanges: Exchanges) -> Floats:
    """The probability of each option, averaged over the likeliest deals of the cells to the leaves."""
    deals = sorted(exchanges.deals, key=lambda deal: -exchanges.deals[deal])[:_MOST_DEALS]
    weights = [exchanges.deals[deal] for deal in deals]
    without_prevalences = problem._replace(sigma=np.inf)
    total = np.zeros(len(problem.options.gain))
    probabilities = np.empty(len(total))
    for deal, weight in zip(deals, weights, strict=True):
        dealt = state._replace(leaf=np.array(deal, np.int32)[state.leaf])
        score_cells(without_prevalences, dealt, probabilities)
        total += weight * probabilities
    return total / sum(weights)


def _report_alike(backbone: PrevalenceTree, exchanges: Exchanges, leaf: Ints) -> pd.DataFrame:
    """A table of the sets of clones that cannot be told apart. They are named in a warning if a large clone is open."""
    n_cells = np.bincount(leaf, minlength=backbone.tree.n_nodes)
    groups = exchanges.alike(n_cells)
    names = [" / ".join(backbone.names[group]) for group in groups]
    sizes = [n_cells[group].sum() for group in groups]
    if groups:
        message = (
            f"These clones cannot be told apart by their shares, so their cells and SNVs may be the other way round: "
            f"{examples(names, 6)}. The probabilities allow for it. To settle it, give the clone of a few cells as "
            "`constraints=`, the cells' own copy numbers as `own_cn=`, or read counts from all over the genome."
        )
        n_misplaced = n_cells * (1 - exchanges.probabilities.diagonal())
        is_large = n_cells >= _LARGE * len(leaf)
        if n_misplaced[is_large].sum() > OPEN * _LARGE * len(leaf):
            warn(message)
        else:
            notify(f"scphylo: {message}")
    return pd.DataFrame({"clones": np.array(names, object), "n_cells": np.array(sizes, int)})


def _natural_order(names: pd.Index) -> Ints:
    """The order that sorts clones as A, B, ..., AA, or 1, 2, ..., 10, so that they keep the colours that they had."""
    return np.lexsort((names.to_numpy(str), names.str.len()))


def _events(snvs: AnnData, tree: Tree, places: _SnvPlaces, gain_probability: Floats) -> pd.DataFrame:
    """The tree's copy-number events, and the SNVs' gains and losses with a blank for what only those others have."""
    copy_events = tree.events.query("kind not in ('snv', 'snv_loss')")
    gains = variant_events(snvs, places.gain, gain_probability)
    lost = np.flatnonzero(places.loss >= 0)
    losses = variant_events(snvs, places.loss[lost], places.p_loss[lost, places.loss[lost]], lost)
    parts = [copy_events, gains, losses.assign(kind="snv_loss")]

    events = pd.concat([part for part in parts if len(part)], ignore_index=True)
    for name in events.columns.difference(gains.columns):
        dtype = copy_events[name].dtype
        is_numeric = dtype.kind in "biuf"
        events[name] = events[name].fillna(0).astype(dtype) if is_numeric else events[name].fillna("")
    return events
