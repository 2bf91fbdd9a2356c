"""Signs that a cell's profile is not its genome: from its metrics, or from the profile itself."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_data.genome import Bins, find_column
from scphylo_data.inputs.states import States, caller_keys
from scphylo_methods.copy_number.neighbours import change_points, private_change_points

# The usual cut-off of DLP+'s quality score, which runs from 0 to 1.
MIN_QUALITY = 0.75
# Mapped reads below which states in 500 kb bins are mostly noise.
MIN_READS = 100_000
# The share of its bins that a cell may lack.
MAX_MISSING = 0.5
# The columns of DLP+ and Cell Ranger DNA metrics that each check reads.
QUALITY = ("quality",)
READS = ("total_mapped_reads", "num_mapped_dedup_reads", "total_mapped_reads_hmmcopy")
FLAGS = {
    "contaminated": ("is_contaminated",),
    "s_phase": ("is_s_phase", "replicating"),
    "control": ("is_control",),
    "noisy": ("is_noisy",),
}
_CONTROL_WELLS = r"(?:NTC|NCC|gDNA|GM)(?![a-z])"
# From this share of bad cells on, they form clades of their own.
_SPOILING_SHARE = 0.1


def metric(obs: pd.DataFrame, spellings: tuple[str, ...]) -> Floats | None:
    """A numeric column of `obs`, with NaN for missing, if there is one."""
    column = find_column(obs, spellings)
    if column is None:
        return None
    values = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
    if (odd := np.isnan(values) & column.notna().to_numpy()).any():
        raise InputError(f"`obs[{column.name!r}]` must hold numbers, not {examples(column[odd])}. Convert it first.")
    return values


def qualities(adata: AnnData) -> Floats | None:
    """Each cell's lowest quality, by its metrics and by the callers; None if nothing speaks to it."""
    names = [*QUALITY, *(f"{key}_quality" for key in caller_keys(adata))]
    found = [values for name in names if (values := metric(adata.obs, (name,))) is not None]
    return np.fmin.reduce(found) if found else None


def flagged(obs: pd.DataFrame, reason: str) -> Bools | None:
    """The cells that the metrics flag for one of the FLAGS; None if no column speaks to it."""
    columns = [find_column(obs, [name]) for name in FLAGS[reason]]
    found = [c.astype(str).str.lower().isin(["true", "t", "yes", "1", "1.0"]) for c in columns if c is not None]
    if reason == "control" and (wells := find_column(obs, ["experimental_condition"])) is not None:
        found.append(wells.astype(str).str.match(_CONTROL_WELLS, case=False, na=False))
    return np.any(np.array(found, bool), axis=0) if found else None


def looks_replicating(points: sparse.csr_array, bins: Bins, threshold: float = 5.0) -> tuple[Bools, Floats]:
    """Which cells have far more change points of their own than is usual, all over the genome; and those counts.

    A rearranged clone shares its change points, and chromothripsis keeps to a few chromosomes.
    """
    private = private_change_points(points)
    usual = np.median(private)
    # The lower half alone gives the spread, so that a large share of cycling cells does not hide itself.
    spread = max(1.4826 * (usual - np.quantile(private, 0.25)), np.sqrt(usual + 1))
    chromosome = np.tile(np.cumsum(bins.opens_chromosome) - 1, 2)
    counts = (points @ sparse.csr_array((np.ones(len(chromosome)), (np.arange(len(chromosome)), chromosome)))).toarray()
    is_widespread = (counts > np.median(counts, axis=0) + 1).mean(axis=1) >= 0.5
    return (private > max(usual + threshold * spread, 2 * usual)) & is_widespread, private


def warn_if_unfiltered(states: States) -> None:
    """Warn if so many cells look bad that they would form clades of their own."""
    obs = states.adata.obs
    sample = states.sample(300)
    checks = {reason.replace("s_", "in S "): flagged(obs, reason) for reason in FLAGS}
    for reason, spellings, least in (
        ("of low quality", QUALITY, MIN_QUALITY),
        ("short of reads", READS, MIN_READS),
        ("poorly called", tuple(f"{key}_quality" for key in caller_keys(states.adata)), MIN_QUALITY),
    ):
        column = find_column(obs, spellings)
        checks[reason] = (
            (column < least).to_numpy(bool, na_value=False)
            if column is not None and column.dtype.kind in "iuf"
            else None
        )
    usable = (sample > 0).any(axis=0)
    if len(sample) >= 20 and usable.any():
        checks["cycling or noisy, by their profiles"] = looks_replicating(
            change_points(sample, states.bins), states.bins
        )[0]
        checks["mostly missing or zero"] = (sample[:, usable] <= 0).mean(axis=1) > max(
            MAX_MISSING, 2 * np.median((sample[:, usable] <= 0).mean(axis=1))
        )
    shares = {reason: float(np.mean(bad)) for reason, bad in checks.items() if bad is not None}
    if sum(shares.values()) >= _SPOILING_SHARE:
        found = ", ".join(f"{share:.0%} are {reason}" for reason, share in shares.items() if share >= 0.01)
        warn(
            f"The cells look unfiltered: {found}. Such cells group by their noise rather than their ancestry. "
            "Run `sp.pp.flag_replicating` and `sp.pp.filter_cells` first."
        )
