"""How well a sampler's chains mixed."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.mcmc.sampling import LEAST_AGREEMENT
from scphylo_core.runtime.errors import MissingError
from scphylo_data.storage.store import choose_key, read_result, stored_keys

# The customary R-hat up to which short chains count as mixed.
_MIXED_RHAT = 1.1


def diagnostics(adata: AnnData, key: str | None = None) -> pd.DataFrame:
    """R-hat, effective sample size, and the agreement between chains.

    On thousands of real cells, chains settle on trees that differ in details worth hundreds of log
    units, so R-hat stays far above 1 even when they show the same clones. `agreement` tells whether
    they do: it is the share of one chain's firm structure that the others have too.

    Parameters
    ----------
    adata
        Holds the result of a sampler.
    key
        Where it was stored; by default, the only such result.

    Returns
    -------
    One row per traced quantity, with its `mean`, rank-normalised split `rhat` and bulk `ess`, and the
    run's `agreement`. `reading` says in words what they mean for the result.
    R-hat and agreement are NaN for one chain; R-hat also for a constant trace.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.sitka(adata)
    >>> list(sp.get.diagnostics(adata).columns)
    ['mean', 'rhat', 'ess', 'agreement', 'reading']
    """
    from arviz_stats.base import array_stats

    if key is None:
        key = choose_key(stored_keys(adata, having="traces"), "sampler's trace", "key", "Run `sp.tl.sitka` first.")
    stored = read_result(adata, key)
    if not stored.record["traces"]:
        raise MissingError(f"The result {key!r}, from `{stored.record['tool']}`, has no chains to diagnose.")
    rows = {}
    for name, stored_trace in sorted(stored.record["traces"].items(), reverse=True):
        trace = np.asarray(stored_trace, float)
        n_chains, n_draws = trace.shape
        with np.errstate(invalid="ignore", divide="ignore"):
            rhat = float(array_stats.rhat(trace)) if n_chains > 1 and n_draws > 3 else np.nan
            rows[name] = (trace.mean(), rhat, float(array_stats.ess(trace)) if n_draws > 3 else np.nan)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "rhat", "ess"])
    agreement = float(stored.extra.get("agreement", np.nan))
    return table.assign(agreement=agreement, reading=[_reading(rhat, agreement) for rhat in table["rhat"]])


def _reading(rhat: float, agreement: float) -> str:
    if agreement < LEAST_AGREEMENT:
        return "chains disagree about large groups: trust only those of high support, or run longer"
    if np.isnan(rhat):
        return "cannot be judged from one chain, or from a constant or short trace"
    if rhat <= _MIXED_RHAT:
        return "chains mixed well"
    if np.isnan(agreement):
        return "chains have not mixed: run longer"
    return "large groups agree; R-hat is high as chains differ in details, which is usual: go by the supports"
