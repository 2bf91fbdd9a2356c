"""Sentences about an analysis, which the report shows and the command line prints."""

import numpy as np
from anndata import AnnData

from scphylo_api import get
from scphylo_api.get._snvs import snv_events
from scphylo_core.runtime.errors import InputError
from scphylo_data.inputs.kinds import holds_variants
from scphylo_data.inputs.states import caller_keys, holds_counts, holds_ratios
from scphylo_data.storage.store import read_result
from scphylo_methods.clones.keys import clone_column
from scphylo_methods.clones.people import overall_shares, person_column

# A cell is called a misfit if its own clone has a lower probability than this.
_UNLIKELY = 0.05


def describe_reading(adata: AnnData) -> list[str]:
    """Lines on what was understood of the input: its size, and what its reader noted."""
    size = f"{adata.n_obs:,} cells by {adata.n_vars:,} {_describe_columns(adata)}"
    try:
        record = get.reading(adata)
    except InputError:
        return [size]

    n_cells_read = record["n_cells"]
    n_columns_read = record.get("n_bins", record.get("n_variants"))
    if (n_cells_read, n_columns_read) != adata.shape:
        size += f", of the {n_cells_read:,} cells by {n_columns_read:,} that were read"
    facts = [f"{name}: {record[name]}" for name in ("file", "layout", "values", "coordinates") if record[name]]
    return [size, *facts, *str(record["notes"]).splitlines()]


def _describe_columns(adata: AnnData) -> str:
    """What the columns of the AnnData are, in a few words."""
    if holds_variants(adata):
        return "variants"
    depths = "depth ratios" if holds_ratios(adata) else "read counts"
    if caller_keys(adata):
        return f"bins of {depths} and called copy numbers"
    if holds_counts(adata):
        return f"bins of {depths}"
    return "bins of copy numbers"


def describe_people(adata: AnnData, clones: str) -> str:
    """A sentence on the people whose cells the result `clones` told apart; empty unless there are several."""
    if person_column(adata, clone_column(adata, clones)) is None:
        return ""
    shares = overall_shares(get.people(adata, clones))
    listed = ", ".join(f"{person} ({share:.1%})" for person, share in shares.items())
    return f"The cells come from {len(shares)} people, as after a transplant or in a pooled run: {listed}."


def describe_detection_limit(adata: AnnData, clones: str) -> str:
    """A sentence on how small a clone could have been seen; empty if the result `clones` does not say."""
    limit = read_result(adata, clones).extra.get("detection_limit")
    if limit is None:
        return ""
    if np.isnan(limit):
        return "These data are too few or too noisy to show a clone that only one new mutation marks."
    return (
        f"At a typical site, a clone with one new mutation could have been seen down to about {100 * limit:.2g}% of "
        "the cells. A smaller one may have been missed."
    )


def describe_snvs(adata: AnnData, clones: str, snvs: AnnData) -> str:
    """A sentence on how many of the placed `snvs` lie on the branches of the result `clones`."""
    events = snv_events(snvs, get.clone_tree(adata, clones))
    n_on_branches = (events["kind"] == "snv").sum()
    return (
        f"{n_on_branches:,} of the {snvs.n_vars:,} SNVs lie on a branch of the clone tree. Any others are in only some "
        "cells of a clone, or in none, or in the normal cells too."
    )


def describe_misfits(adata: AnnData, clones: str) -> str:
    """A sentence on the cells that the tree puts in a clone which they are unlike; empty if there are none."""
    column = f"{clones}_probability"
    if column not in adata.obs:
        return ""
    # Cells without a clone are counted elsewhere.
    has_clone = adata.obs[clone_column(adata, clones)].notna()
    misfits = adata.obs_names[has_clone & (adata.obs[column] < _UNLIKELY)]
    if misfits.empty:
        return ""
    return (
        f"For {len(misfits):,} of {adata.n_obs:,} cells, such as {misfits[0]}, the probability of the clone is below "
        f"{_UNLIKELY}. Such a cell may belong to another clone or to none."
    )
