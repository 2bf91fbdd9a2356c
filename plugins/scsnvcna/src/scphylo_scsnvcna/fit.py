"""Calls and a backbone in, a Result out."""

from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import ChainRunner, ExecutorLike, PrevalenceTree, Result, variant_events, warn
from scphylo_core.numerics.arrays import Array, Floats, Ints
from scphylo_core.runtime.errors import examples
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.progress import notify
from scphylo_scsnvcna.exchanges import OPEN, Exchanges, sample_exchanges
from scphylo_scsnvcna.model import Problem, State, list_options, score_cells
from scphylo_scsnvcna.search import Plan, Restart

# The ways of dealing cells over which the SNVs' places are averaged, and the share of the cells in a large clone.
_MOST_WAYS = 200
_LARGE = 0.2


def make_problem(
    observed: Array,
    backbone: PrevalenceTree,
    rates: tuple[float, float],
    sigma: float,
    loss_prior: float,
    depth_fits: Floats | None = None,
) -> Problem:
    """From calls, or the log ratios of reads. The priors of the rates have about the means `rates`."""
    tree = backbone.tree
    fp, fn = rates
    leaves = tree.leaves.astype(np.int32)
    if observed.dtype.kind == "f":
        calls = observed / np.where(observed > 0, np.float32(np.log((1 - fn) / fp)), np.float32(np.log((1 - fp) / fn)))
    else:
        calls = (observed > 0).astype(np.int8) - (observed == 0)
    return Problem(
        np.array(tree.parent),
        np.array(tree.preorder),
        leaves,
        np.array(backbone.prevalence, float),
        np.array(calls, np.float32, order="C"),
        np.array(calls.T, np.float32, order="C"),
        np.array(np.where(backbone.allowed[:, leaves], 0.0 if depth_fits is None else depth_fits, -np.inf), order="C"),
        list_options(tree, backbone.overlaps, loss_prior),
        float(sigma),
        np.ceil([2 * (1 - rate) / rate - 1e-9 for rate in rates]),
    )


def search(
    plan: Plan, seeds: Ints, n_jobs: int | None, executor: ExecutorLike | None, checkpoint: PathLike | None
) -> list[Restart]:
    """Run a restart for each seed to its end."""
    restarts = [Restart(np.random.default_rng(seed)) for seed in seeds]
    runner = ChainRunner(partial(Restart.step, plan=plan), restarts, n_jobs, executor, checkpoint)
    n_steps = int(plan.stages[-1])
    with runner.phase("scsnvcna", n_steps):
        runner.advance_to(n_steps)
    return runner.chains


def summarise(
    snvs: AnnData, backbone: PrevalenceTree, problem: Problem, searched: Problem, restarts: list[Restart], sigma: float
) -> Result:
    """Pool the restarts, each weighed by its mean posterior, and report the state that agrees best with the pool.

    Sister clones of like prevalence can trade places at almost no cost, so the single best score is a lottery.
    `searched` is the problem with those of the SNVs that the restarts saw.
    """
    tree = backbone.tree
    options = problem.options
    traces = np.array([restart.trace for restart in restarts])
    levels = traces[..., 0].mean(axis=1)
    weights = np.exp(levels - levels.max())
    weights /= weights.sum() * traces.shape[1]
    pooled = np.einsum("r,r...->...", weights, [restart.chances for restart in restarts])
    leaf_chances = np.einsum("r,r...->...", weights, [restart.leaf_counts for restart in restarts])
    rates = traces[levels.argmax(), :, 1:].mean(axis=0)
    placements = [_best_options(searched, restart.best._replace(rates=rates)) for restart in restarts]
    best = int(np.argmax([pooled[placement].sum() for placement in placements]))
    gains = searched.options.gain[np.array(placements)]
    shared = (gains == gains[best]).mean(axis=1)
    state = restarts[best].best._replace(rates=rates)
    leaf = state.leaf
    chosen = _best_options(problem, state)

    exchanges = sample_exchanges(searched, state, sigma, restarts[best].random)
    leaf_chances = leaf_chances @ exchanges.chances
    chances = _mean_chances(problem, state, exchanges)
    alike = _report_alike(backbone, exchanges, leaf)
    snv = np.repeat(np.arange(snvs.n_vars), np.diff(options.starts))
    by_gain, by_loss = np.zeros((2, snvs.n_vars, tree.n_nodes + 1))
    np.add.at(by_gain, (snv, options.gain), chances)
    np.add.at(by_loss, (snv, options.loss), chances)
    gain = options.gain[chosen]
    every = np.arange(snvs.n_vars)
    loss = np.where(options.loss[chosen] < tree.n_nodes, options.loss[chosen], -1)
    lost = np.flatnonzero(loss >= 0)
    leaves = problem.leaves[np.argsort(_leaf_ranks(backbone.names[problem.leaves]))]
    names = backbone.names
    profiles = (tree.is_under(leaves[:, None], gain) & ~((loss >= 0) & tree.is_under(leaves[:, None], loss))).astype(
        np.int8
    )
    clone = pd.Index(leaves).get_indexer(leaf)
    events = [
        tree.events.query("kind not in ('snv', 'snv_loss')"),
        variant_events(snvs, gain, by_gain[every, gain]),
        variant_events(snvs, loss[lost], by_loss[lost, loss[lost]], lost).assign(kind="snv_loss"),
    ]
    return Result(
        tree=tree.replace(cells=snvs.obs_names, cell_nodes=leaf, events=_joined(events)),
        obs={
            "clone": pd.Categorical.from_codes(clone, names[leaves]),
            "certainty": leaf_chances[np.arange(len(leaf)), leaf],
        },
        obsm={"leaves": leaf_chances[:, leaves].astype(np.float32)},
        var={
            "branch": gain,
            "probability": by_gain[every, gain],
            "loss_branch": loss,
            "loss_probability": 1 - by_loss[:, -1].clip(0, 1),
        },
        varm={"posterior": by_gain[:, :-1].copy(), "profile": profiles.T.copy()},
        layers={"genotypes": profiles[clone]},
        tables={
            "nodes": backbone.table(),
            "alike": alike,
            "clones": pd.DataFrame(
                {"node": leaves, "n_cells": np.bincount(clone, minlength=len(leaves))}, names[leaves]
            ),
        },
        traces=dict(zip(("log_posterior", "fp_rate", "fn_rate"), np.moveaxis(traces, 2, 0), strict=True)),
        uns={
            "length_unit": "events" if "change" in tree.events else "",
            "fp": rates[0],
            "fn": rates[1],
            "agreement": np.mean(np.delete(shared, best)) if len(shared) > 1 else np.nan,
        },
    )


def _best_options(problem: Problem, state: State) -> Ints:
    chances = np.empty(len(problem.options.gain))
    score_cells(problem, state, chances)
    return np.array([start + chances[start:stop].argmax() for start, stop in pairwise(problem.options.starts)])


def _mean_chances(problem: Problem, state: State, exchanges: Exchanges) -> Floats:
    """The probability of each option, over the likeliest ways of dealing the cells to the leaves."""
    ways = sorted(exchanges.ways.items(), key=lambda way: -way[1])[:_MOST_WAYS]
    total, one = np.zeros((2, len(problem.options.gain)))
    for way, weight in ways:
        score_cells(problem._replace(sigma=np.inf), state._replace(leaf=np.array(way, np.int32)[state.leaf]), one)
        total += weight * one
    return total / sum(weight for _, weight in ways)


def _report_alike(backbone: PrevalenceTree, exchanges: Exchanges, leaf: Ints) -> pd.DataFrame:
    """The sets of clones that cannot be told apart. It is worth a warning if they hold many of the cells."""
    sizes = np.bincount(leaf, minlength=backbone.tree.n_nodes)
    groups = exchanges.alike(sizes)
    names = [" / ".join(backbone.names[group]) for group in groups]
    table = pd.DataFrame(
        {"clones": np.array(names, object), "n_cells": np.array([sizes[g].sum() for g in groups], int)}
    )
    if groups:
        message = (
            f"These clones cannot be told apart by their shares, so their cells and SNVs may be the other way round: "
            f"{examples(names, 6)}. The probabilities allow for it. To settle it, give the clone of a few cells as "
            "`constraints=`, the cells' own copy numbers as `own_cn=`, or read counts from all over the genome."
        )
        is_large = (sizes * (1 - exchanges.chances.diagonal()))[
            sizes >= _LARGE * len(leaf)
        ].sum() > OPEN * _LARGE * len(leaf)
        warn(message) if is_large else notify(f"scphylo: {message}")
    return table


def _leaf_ranks(names: pd.Index) -> Ints:
    """Clones in the order A, B, ..., AA, or 1, 2, ..., 10, so that they keep the colours that they had."""
    return np.argsort(np.lexsort((names.to_numpy(str), names.str.len())))


def _joined(events: list[pd.DataFrame]) -> pd.DataFrame:
    """One table, in which SNVs have a blank for what only copy-number events have."""
    table = pd.concat([part for part in events if len(part)], ignore_index=True)
    for name in table.columns.difference(events[1].columns):
        kind = events[0][name].dtype
        table[name] = table[name].fillna(0).astype(kind) if kind.kind in "biuf" else table[name].fillna("")
    return table
