"""Searching from several starts, and comparing where the searches end."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from scphylo.plugin import ChainRunner, warn
from scphylo_core.mcmc.sampling import LEAST_AGREEMENT
from scphylo_core.numerics.arrays import Floats, Ints
from scphylo_core.numerics.partitions import adjusted_rand_index
from scphylo_core.runtime.errors import ConvergenceWarning
from scphylo_panel.fitting import Fit, Panel
from scphylo_panel.noise import Measured
from scphylo_panel.options import Run
from scphylo_panel.search import WINDOW, Search
from scphylo_panel.summary import cell_posterior

# How far each search shuffles the order of the sites: a standard deviation, in the log of their frequencies.
_SHUFFLE = 0.4


def run_searches(noise: Measured, frequencies: Floats, run: Run) -> list[Search]:
    """Run the searches until each has finished or has been merged into another, and return them.

    Each adds the sites in about the order of their `frequencies`, the commonest first. The first search goes on
    from the tree on which the noise was measured.
    """
    shuffles = np.exp(_SHUFFLE * run.random.normal(size=(run.n_searches, len(frequencies))))
    searches = [Search(np.argsort(-frequencies * shuffle, kind="stable")) for shuffle in shuffles]
    searches[0].best = noise.fit

    runner = ChainRunner(partial(Search.step, panel=noise.panel), searches, run.n_jobs, run.executor, run.checkpoint)
    runner.resume(None)
    with runner.phase("panel_tree: searching", None):
        while True:
            if runner.n_taken > 0:
                _merge_searches_that_met(runner.chains)
            if all(search.is_done for search in runner.chains):
                return runner.chains
            runner.advance_to(runner.n_taken + 1)


def _merge_searches_that_met(searches: Sequence[Search]) -> None:
    """Stop all but one of the searches that are at the same history, since they would go on much alike."""
    # A search that has finished is the one to keep, as it spares the others their last round.
    finished_first = sorted(range(len(searches)), key=lambda number: not searches[number].is_done)
    first_at_history: dict[bytes, int] = {}
    for number in finished_first:
        search = searches[number]
        if search.merged_into is not None:
            continue
        first = first_at_history.setdefault(search.key, number)
        if first != number:
            search.merged_into = first
            search.is_done = True


def follow_merges(searches: Sequence[Search]) -> list[Search]:
    """For each search, the one that ran to the end in its place: itself, unless it was merged into another."""
    finishers = []
    for search in searches:
        finisher = search
        while finisher.merged_into is not None:
            finisher = searches[finisher.merged_into]
        finishers.append(finisher)
    return finishers


def search_table(panel: Panel, searches: Sequence[Search], labels: Ints) -> pd.DataFrame:
    """A row for each search, with the columns that :func:`~scphylo.get.diagnostics` describes.

    `labels` is each cell's clone in the best fit. A merged search has its own number of rounds, but the score and
    the clones of the search that ran to the end in its place.
    """
    final_fits = [search.best for search in follow_merges(searches) if search.best is not None]
    scores = np.array([fit.score for fit in final_fits])
    names = [f"search {number + 1}" for number in range(len(searches))]
    columns = {
        "score": scores,
        "behind_best": scores.max() - scores,
        "n_rounds": [search.n_rounds for search in searches],
        "merged_into": ["" if search.merged_into is None else names[search.merged_into] for search in searches],
        "agreement_with_best": _agreements(panel, final_fits, labels),
    }
    return pd.DataFrame(columns, index=names)


def _agreements(panel: Panel, fits: Sequence[Fit], labels: Ints) -> list[float]:
    """The adjusted Rand index between `labels` and the clones of each fit."""
    # Merged searches share one fit, whose cells need to be assigned only once.
    by_fit: dict[int, float] = {}
    for fit in fits:
        if id(fit) not in by_fit:
            by_fit[id(fit)] = adjusted_rand_index(labels, cell_posterior(panel, fit).labels)
    return [by_fit[id(fit)] for fit in fits]


def check_agreement(table: pd.DataFrame) -> float:
    """The mean agreement of the best search's nearest rivals with it, or NaN for one search. It warns if that is low.

    The rivals are the second best in the :func:`search_table`, and all others that fit about as well as the best.
    A search that got stuck far below says nothing about the clones.
    """
    ranked = table.sort_values("behind_best", kind="stable")
    n_near_best = int((ranked["behind_best"] < WINDOW).sum())
    rivals = ranked.iloc[1 : max(2, n_near_best)]
    if rivals.empty:
        return np.nan

    agreement = float(np.mean(rivals["agreement_with_best"].to_numpy()))
    if agreement < LEAST_AGREEMENT:
        warn(
            f"The searches disagree about the clones (adjusted Rand index {agreement:.2f}), so another seed may give "
            "others. Search from more starts, as with `n_chains=16`, and trust only the cells of high certainty. "
            "`sp.get.diagnostics` has the details.",
            ConvergenceWarning,
        )
    return agreement
