"""What the report says of the input, and of the copy numbers that were called from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scphylo_data.genome import Bins
from scphylo_data.inputs.kinds import READING_KEY
from scphylo_data.inputs.states import holds_ratios
from scphylo_pl._copy_number.calls import ploidy
from scphylo_pl._report.messages import in_plain_words
from scphylo_pl._report.pictures import Picture, draw_picture
from scphylo_pl._report.subject import Subject


@dataclass(frozen=True)
class Input:
    """What was read.

    Attributes
    ----------
    file
        Its name; empty if that was not recorded.
    values
        What it held, in a few words.
    n_cells, n_columns
        Its size before any filter, as far as that is known.
    bin_size
        The median width of a bin, such as "500 kb"; empty for variants.
    notes
        What its reader dropped or converted.
    """

    file: str
    values: str
    n_cells: int
    n_columns: int
    bin_size: str
    notes: list[str]


@dataclass(frozen=True)
class Calls:
    """The copy numbers that were called in the cells that were kept.

    Attributes
    ----------
    ploidy_range
        The 5% and 95% quantiles of their ploidies.
    median_quality
        From 0 to 1; None if the caller gives no quality.
    n_ambiguous
        The cells that another ploidy fits as well.
    picture
        The ploidies against the qualities.
    """

    ploidy_range: tuple[float, float]
    median_quality: float | None
    n_ambiguous: int
    picture: Picture | None


def describe_input(subject: Subject, n_removed: Mapping[str, int]) -> Input:
    """Return what is known of the input. `n_removed` counts what the filters took, by their nouns."""
    adata = subject.adata
    record: Any = adata.uns.get(READING_KEY)
    if not hasattr(record, "keys"):
        record = {}
    noun = "variant" if subject.has_variants else "bin"
    return Input(
        file=str(record.get("file", "")),
        values=_values(subject),
        n_cells=int(record.get("n_cells", adata.n_obs + n_removed.get("cell", 0))),
        n_columns=int(record.get(f"n_{noun}s", adata.n_vars + n_removed.get(noun, 0))),
        bin_size="" if subject.has_variants else _bin_size(Bins.from_var(adata.var)),
        notes=list(map(in_plain_words, str(record.get("notes", "")).splitlines())),
    )


def _values(subject: Subject) -> str:
    """Return what the input held."""
    if subject.has_variants:
        return "read counts" if "total" in subject.adata.layers else "genotypes"
    if subject.calls is None:
        return "copy numbers"
    return "depth ratios" if holds_ratios(subject.adata) else "read counts"


def _bin_size(bins: Bins) -> str:
    """Return the median width of the bins, with its unit."""
    kilobases = float(f"{np.median(bins.end - bins.start + 1) / 1000:.3g}")
    return f"{kilobases / 1000:g} Mb" if kilobases >= 1000 else f"{kilobases:g} kb"


def describe_calls(subject: Subject) -> Calls | None:
    """Return the ploidies and the quality of the calls; None unless a caller has given ploidies."""
    calls = subject.calls
    if calls is None or not calls.has("obs", "ploidy"):
        return None
    low, high = calls.get("obs", "ploidy").quantile([0.05, 0.95])
    if calls.record["tool"] != "call_cn":
        return Calls((low, high), None, 0, None)
    return Calls(
        ploidy_range=(low, high),
        median_quality=float(calls.get("obs", "quality").median()),
        n_ambiguous=int(calls.get("obs", "ambiguous").sum()),
        picture=draw_picture(ploidy, subject.adata, key=calls.key),
    )


def count_rescaled_cells(subject: Subject) -> int:
    """Return how many cells the tree's method took to be called at a multiple of their true ploidy."""
    scales = subject.adata.obs.get(f"{subject.tree_key}_scale")
    return 0 if scales is None else int((scales.dropna() != 1).sum())
