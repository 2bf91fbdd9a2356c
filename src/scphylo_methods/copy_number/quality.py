"""Signs that a cell's profile is not its genome: from its metrics, or from the profile itself."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_data.genome import Bins, as_numbers, find_column
from scphylo_data.inputs.states import States, caller_keys
from scphylo_data.storage.store import stored_keys
from scphylo_data.text.tokens import NA_SPELLINGS
from scphylo_methods.copy_number.neighbours import change_points
from scphylo_methods.copy_number.peers import MIN_SIMILARITY, coarse_profiles, similarities
from scphylo_methods.copy_number.replication import looks_replicating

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
# How tables of metrics spell a flag that is set, and one that is not, in lower case.
_TRUE_SPELLINGS = ["true", "t", "yes", "y", "1", "1.0"]
_FALSE_SPELLINGS = ["false", "f", "no", "n", "0", "0.0"]
# The experimental conditions of DLP+'s control wells: no template, no cell, bulk DNA, and a normal cell line.
_CONTROL_WELLS = r"(?:NTC|NCC|gDNA|GM)(?![a-z])"
# What `filter_cells` calls its column of the cells that it kept with their group, after its key.
SPARED = "spared"
# From this share of bad cells on, they form clades of their own.
_SPOILING_SHARE = 0.1
# The warning names the faults that at least this share of the cells have.
_REPORTED_SHARE = 0.01
# The warning looks at the profiles of this many evenly spaced cells, but not if the sample has very few.
_CELLS_CHECKED = 300
_FEWEST_CHECKED = 20


def metric(obs: pd.DataFrame, spellings: tuple[str, ...]) -> Floats | None:
    """The numbers in the column of `obs` that has one of these names, with NaN for missing; None if there is none."""
    column = find_column(obs, spellings)
    if column is None:
        return None
    values = as_numbers(column)
    is_no_number = np.isnan(values) & column.notna().to_numpy()
    if is_no_number.any():
        raise InputError(
            f"`obs[{column.name!r}]` must hold numbers, not {examples(column[is_no_number])}. Convert it first."
        )
    return values


def qualities(adata: AnnData) -> Floats | None:
    """Each cell's lowest quality score, by its metrics and by the callers; None if there is no such score."""
    columns = [metric(adata.obs, (name,)) for name in (*QUALITY, *_caller_quality_columns(adata))]
    scores = [column for column in columns if column is not None]
    return np.fmin.reduce(scores) if scores else None


def _caller_quality_columns(adata: AnnData) -> tuple[str, ...]:
    """The names of the columns of `obs` in which the stored callers would keep their quality scores."""
    return tuple(f"{key}_quality" for key in caller_keys(adata))


def flagged(obs: pd.DataFrame, reason: str) -> Bools | None:
    """Whether the metrics flag each cell for `reason`, one of the FLAGS; None if they have no column for it."""
    flags = []
    for name in FLAGS[reason]:
        column = find_column(obs, [name])
        if column is not None:
            flags.append(_is_set(column))
    if reason == "control":
        condition = find_column(obs, ["experimental_condition"])
        if condition is not None:
            flags.append(condition.astype(str).str.match(_CONTROL_WELLS, case=False, na=False))
    if not flags:
        return None
    return np.any(np.array(flags, bool), axis=0)


def _is_set(column: pd.Series) -> pd.Series:
    """Whether a flag is set for each cell. A value that is neither true, false nor missing gets a warning."""
    words = column.astype(str).str.strip().str.lower()
    is_unclear = column.notna() & ~words.isin([*_TRUE_SPELLINGS, *_FALSE_SPELLINGS, *NA_SPELLINGS])
    if is_unclear.any():
        warn(
            f"`obs[{column.name!r}]` holds {examples(column[is_unclear].unique())}, which is neither true nor false, "
            "and was taken for false. Write TRUE or FALSE."
        )
    return words.isin(_TRUE_SPELLINGS)


def warn_if_unfiltered(states: States) -> None:
    """Warn if so many cells look bad that they would form clades of their own."""
    faults = _faults_in_metrics(states.adata) | _faults_in_profiles(states)
    shares = {fault: float(np.mean(has_fault)) for fault, has_fault in faults.items()}
    if sum(shares.values()) < _SPOILING_SHARE:
        return
    listed = ", ".join(f"{share:.0%} are {fault}" for fault, share in shares.items() if share >= _REPORTED_SHARE)
    warn(
        f"The cells look unfiltered: {listed}. Such cells group by their noise rather than their ancestry. "
        "Run `sp.pp.flag_replicating` and `sp.pp.filter_cells` first."
    )


def _faults_in_metrics(adata: AnnData) -> dict[str, Bools]:
    """For each fault that `obs` can tell, in the words of the warning, whether each cell has it."""
    obs = adata.obs
    faults = {
        "contaminated": flagged(obs, "contaminated"),
        "in S phase": flagged(obs, "s_phase"),
        "control": flagged(obs, "control"),
        "noisy": flagged(obs, "noisy"),
        "of low quality": _is_below(obs, QUALITY, MIN_QUALITY),
        "short of reads": _is_below(obs, READS, MIN_READS),
        "poorly called": _is_below(obs, _caller_quality_columns(adata), MIN_QUALITY),
    }
    # The filter has said why it kept these cells, and running it again would not remove them.
    is_spared = _spared_cells(adata)
    return {fault: has_fault & ~is_spared for fault, has_fault in faults.items() if has_fault is not None}


def _spared_cells(adata: AnnData) -> Bools:
    """Whether `filter_cells` kept each cell with its group, although it failed a check."""
    columns = adata.obs.columns.intersection([f"{key}_{SPARED}" for key in stored_keys(adata, tool="filter_cells")])
    return adata.obs[columns].eq(True).any(axis=1).to_numpy(bool)


def _is_below(obs: pd.DataFrame, spellings: tuple[str, ...], least: float) -> Bools | None:
    """Whether each cell's metric is below `least`; None if no numeric column has one of these names."""
    column = find_column(obs, spellings)
    if column is None or column.dtype.kind not in "iuf":
        return None
    return (column < least).to_numpy(bool, na_value=False)


def _faults_in_profiles(states: States) -> dict[str, Bools]:
    """For each fault that the states can tell, in the words of the warning, whether each sampled cell has it."""
    sample = states.sample(_CELLS_CHECKED)
    is_usable_bin = (sample > 0).any(axis=0)
    if len(sample) < _FEWEST_CHECKED or not is_usable_bin.any():
        return {}

    bins = states.bins
    is_replicating, _ = looks_replicating(change_points(sample, bins), coarse_profiles(sample, bins), bins)
    is_mostly_empty = (sample[:, is_usable_bin] <= 0).mean(axis=1) > MAX_MISSING
    if is_mostly_empty.any():
        is_mostly_empty &= ~_shares_its_gaps(sample, bins)
    return {"cycling or noisy, by their profiles": is_replicating, "mostly missing or zero": is_mostly_empty}


def _shares_its_gaps(states: Ints, bins: Bins) -> Bools:
    """Whether each cell lacks the same long stretches as another, as cells of a clone do on one haplotype."""
    # Profiles leave out states of 0, so the gaps are given one copy and all else two.
    profiles = coarse_profiles(np.where(states > 0, 2, 1).astype(states.dtype), bins)
    cells = np.arange(len(states))
    highest = [similarity.max(axis=1) for _, similarity in similarities(profiles, cells, cells)]
    return np.concatenate(highest) >= MIN_SIMILARITY
