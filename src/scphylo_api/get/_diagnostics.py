"""How well a sampler's chains mixed, or how well a method's searches agree."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.mcmc.sampling import LEAST_AGREEMENT
from scphylo_core.runtime.errors import MissingError
from scphylo_data.storage.store import Stored, choose_key, read_result, stored_keys

# The customary R-hat up to which short chains count as mixed.
_MIXED_RHAT = 1.1
# Splitting a chain in two halves, as R-hat and the effective size do, takes this many draws.
_FEWEST_DRAWS = 4
# Scores that are nearer than this, in log units, differ only by how far the fitting of the rates went.
_SAME_SCORE = 0.1


def diagnostics(adata: AnnData, key: str | None = None) -> pd.DataFrame:
    """Whether a run can be trusted: how a sampler's chains mixed, or how a method's searches agree.

    On thousands of real cells, chains settle on trees that differ in details worth hundreds of log
    units, so R-hat stays far above 1 even when they show the same clones. `agreement` tells whether
    they do: it is the share of one chain's well-supported structure that the others have too.

    :func:`~scphylo.tl.panel_tree`, and so the default of :func:`~scphylo.tl.siclonefit`, samples no chains. It
    searches for the best tree from several starts, so it has scores to compare, but no R-hat.

    Parameters
    ----------
    adata
        Holds the result of a sampler or of a search.
    key
        Where it was stored; by default, the only such result.

    Returns
    -------
    A table whose last columns are the run's `agreement`, and a `reading` that says in words what the row means for
    the result. The agreement is NaN for one chain or one search.

    For a sampler there is a row for each traced quantity, with its `mean`, rank-normalised split `rhat` and bulk
    `ess`. R-hat is NaN for one chain, and for a constant trace.

    For a search there is a row for each start, with these columns:

    `score`, `behind_best`
        The log posterior of its tree, and how far that is below the best, in log units.
    `n_rounds`
        The rounds of moves that it made.
    `merged_into`
        The search that went on in its place, after the two met at one tree; otherwise empty. A merged search has the
        score and the clones of that search.
    `agreement_with_best`
        The adjusted Rand index between its clones and the reported ones, which are those of the best tree. That tree
        can be a close neighbour of the best search's own, so even that search can have a little under 1.

    A search that scphylo 0.1 stored has no scores, and gives one row with the last two columns.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.sitka(adata)
    >>> list(sp.get.diagnostics(adata).columns)
    ['mean', 'rhat', 'ess', 'agreement', 'reading']
    """
    stored = read_result(adata, diagnosed_key(adata, key))
    agreement = float(stored.extra.get("agreement", np.nan))
    if _has_search_table(stored.record):
        return _search_diagnostics(stored.table("searches"), agreement)
    if _is_search_without_table(stored):
        reading = f"{_verdict_on_searches(agreement)}; the release that made this result stored no scores"
        return pd.DataFrame({"agreement": agreement, "reading": reading}, index=["all searches"])
    if not stored.record["traces"]:
        raise MissingError(f"The result {stored.key!r}, from `{stored.record['tool']}`, has no chains to diagnose.")
    return _chain_diagnostics(stored.record["traces"], agreement)


def diagnosed_key(adata: AnnData, key: str | None) -> str:
    """`key`, or else the key of the only result that has chains or searches."""
    if key is not None:
        return key
    with_chains = stored_keys(adata, having="traces")
    with_searches = [name for name in stored_keys(adata) if _has_search_table(adata.uns[name])]
    keys = sorted({*with_chains, *with_searches})
    return choose_key(keys, "sampler's trace or table of searches", "key", "Run `sp.tl.sitka` first.")


def _has_search_table(record: Mapping[str, Any]) -> bool:
    """Whether a stored result describes searches instead of chains."""
    return "searches" in record.get("tables", ()) and not record.get("traces")


def _is_search_without_table(stored: Stored) -> bool:
    """Whether this is the panel model as scphylo 0.1 stored it. Its traces are independent draws, and no chains."""
    params = stored.params
    ran_panel_model = params.get("preset") == "panel" and params.get("read_model") != "binomial"
    return stored.record["tool"] == "siclonefit" and ran_panel_model


def _chain_diagnostics(traces: Mapping[str, Any], agreement: float) -> pd.DataFrame:
    """A row for each of the `traces`, which are chains by draws."""
    from arviz_stats.base import array_stats

    rows = {}
    for name in sorted(traces, reverse=True):
        trace = np.asarray(traces[name], float)
        n_chains, n_draws = trace.shape
        is_long_enough = n_draws >= _FEWEST_DRAWS
        # A constant trace has no variance to divide by.
        with np.errstate(invalid="ignore", divide="ignore"):
            rhat = float(array_stats.rhat(trace)) if is_long_enough and n_chains > 1 else np.nan
            ess = float(array_stats.ess(trace)) if is_long_enough else np.nan
            mean = trace.mean()
        reading = _verdict_on_chains(rhat, agreement)
        rows[name] = {"mean": mean, "rhat": rhat, "ess": ess, "agreement": agreement, "reading": reading}
    return pd.DataFrame.from_dict(rows, orient="index")


def _verdict_on_chains(rhat: float, agreement: float) -> str:
    """What one quantity's R-hat and the chains' agreement mean for the result."""
    if agreement < LEAST_AGREEMENT:
        return "chains disagree about large groups: trust only those of high support, or run longer"
    if np.isnan(rhat):
        return "cannot be judged from one chain, or from a constant or short trace"
    if rhat <= _MIXED_RHAT:
        return "chains mixed well"
    if np.isnan(agreement):
        return "chains have not mixed: run longer"
    return "large groups agree; R-hat is high as chains differ in details, which is usual: go by the supports"


def _search_diagnostics(searches: pd.DataFrame, agreement: float) -> pd.DataFrame:
    """The table of the `searches`, with the run's agreement and a reading of each row."""
    verdict = _verdict_on_searches(agreement)
    if len(searches) == 1:
        return searches.assign(agreement=agreement, reading=verdict)
    readings = [f"{verdict}; this one {_outcome_of(search)}" for _, search in searches.iterrows()]
    return searches.assign(agreement=agreement, reading=readings)


def _verdict_on_searches(agreement: float) -> str:
    """What the agreement of the best searches means for the result."""
    if np.isnan(agreement):
        return "cannot be judged from one search"
    if agreement < LEAST_AGREEMENT:
        return "the best searches disagree about the clones, so search from more starts"
    return "the best searches agree about the clones"


def _outcome_of(search: pd.Series) -> str:
    """How one search ended, as the end of a sentence about it."""
    if search["merged_into"]:
        return f"met {search['merged_into']} in round {search['n_rounds']} and was merged into it"
    clones = "other" if search["agreement_with_best"] < LEAST_AGREEMENT else "much the same"
    if search["behind_best"] == 0:
        return "has the best score"
    if search["behind_best"] < _SAME_SCORE:
        return f"scores as well as the best, with {clones} clones"
    return f"ended {search['behind_best']:.1f} log units below the best, with {clones} clones"
