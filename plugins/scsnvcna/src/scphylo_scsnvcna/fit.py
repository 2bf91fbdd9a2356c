"""Calls and a backbone in, a Result out."""

from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.mcmc.chains import ChainRunner
from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import ExecutorLike
from scphylo_scsnvcna.model import Problem, State, list_options, sweep
from scphylo_scsnvcna.search import Plan, Restart
from scphylo_tl.plugin import PrevalenceTree, Result, variant_events


def make_problem(
    calls: Ints, backbone: PrevalenceTree, rates: tuple[float, float], sigma: float, loss_prior: float
) -> Problem:
    """The arrays that the kernels take. The priors of the rates have about the means `rates`."""
    tree, binary = backbone.tree, np.minimum(calls, 1).astype(np.int8, order="C")
    leaves = tree.leaves.astype(np.int32)
    return Problem(
        np.array(tree.parent),
        np.array(tree.preorder),
        leaves,
        np.array(backbone.prevalence, float),
        binary,
        np.array(binary.T, order="C"),
        np.array(backbone.allowed[:, leaves], order="C"),
        list_options(tree, backbone.overlaps, loss_prior),
        float(sigma),
        np.ceil([2 * (1 - rate) / rate - 1e-9 for rate in rates]),
    )


def search(
    plan: Plan, seeds: Ints, n_jobs: int | None, executor: ExecutorLike | None, checkpoint: PathLike | None
) -> list[Restart]:
    """Run a restart for each seed to its end."""
    restarts = [Restart(np.random.default_rng(seed)) for seed in seeds]
    runner, n_steps = (
        ChainRunner(partial(Restart.step, plan=plan), restarts, n_jobs, executor, checkpoint),
        int(plan.stages[-1]),
    )
    with runner.phase("scsnvcna", n_steps):
        runner.advance_to(n_steps)
    return runner.chains


def summarise(snvs: AnnData, backbone: PrevalenceTree, problem: Problem, restarts: list[Restart]) -> Result:
    """Pool the restarts, each weighed by its mean posterior, and report the state that agrees best with the pool.

    Sister clones of like prevalence can trade places at almost no cost, so the single best score is a lottery.
    """
    tree, options, traces = backbone.tree, problem.options, np.array([restart.trace for restart in restarts])
    levels = traces[..., 0].mean(axis=1)
    weights = np.exp(levels - levels.max())
    weights /= weights.sum() * traces.shape[1]
    chances = np.einsum("r,r...->...", weights, [restart.chances for restart in restarts])
    leaf_chances = np.einsum("r,r...->...", weights, [restart.leaf_counts for restart in restarts])
    rates = traces[levels.argmax(), :, 1:].mean(axis=0)
    placements = [_best_options(problem, restart.best._replace(rates=rates), restart.stream) for restart in restarts]
    best = int(np.argmax([chances[placement].sum() for placement in placements]))
    leaf, chosen = restarts[best].best.leaf, placements[best]
    shared = [(options.gain[placement] == options.gain[chosen]).mean() for placement in placements]

    snv = np.repeat(np.arange(snvs.n_vars), np.diff(options.starts))
    by_gain, by_loss = np.zeros((2, snvs.n_vars, tree.n_nodes + 1))
    np.add.at(by_gain, (snv, options.gain), chances)
    np.add.at(by_loss, (snv, options.loss), chances)
    gain, every = options.gain[chosen], np.arange(snvs.n_vars)
    loss = np.where(options.loss[chosen] < tree.n_nodes, options.loss[chosen], -1)
    lost = np.flatnonzero(loss >= 0)
    leaves, names = problem.leaves[np.argsort(_leaf_ranks(backbone.names[problem.leaves]))], backbone.names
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


def _best_options(problem: Problem, state: State, stream: Ints) -> Ints:
    chances = np.empty(len(problem.options.gain))
    sweep(problem, state, np.ones(0), False, chances, stream)
    return np.array([start + chances[start:stop].argmax() for start, stop in pairwise(problem.options.starts)])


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
