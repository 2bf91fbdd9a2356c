"""Checking that a file's values are copy numbers, and that its chromosomes are what they seem."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Array
from scphylo_core.runtime.progress import notify
from scphylo_data.formats.grid import Grid
from scphylo_data.formats.layout import Layout
from scphylo_data.genome.chromosomes import numbered_sex_chromosomes
from scphylo_data.inputs.states import looks_like_ratios
from scphylo_data.text.source import Source
from scphylo_data.text.table import Table

# About this many cells are looked at.
_SAMPLED_CELLS = 200
# With fewer entries, any typical value may be chance.
_FEWEST_ENTRIES = 50
# No tumour has lost copies in more than this share of its genome.
_MAX_LOST_SHARE = 0.7
# States come in runs. Values that change from bin to bin more often than this are thin counts of reads.
_MAX_CHANGE_RATE = 0.3
# Where some counts reach a thousand, those that need no sign for thousands are mostly above this. States never are.
_LEAST_COUNT_BESIDE_THOUSANDS = 100
_GROUPED_BY_A_POINT = re.compile(r"\s*\d{1,3}\.\d{3}\s*")

# The human X is three times as long as chromosome 22, whereas a true chromosome 23 would be a little shorter.
_PERHAPS_X_LENGTH = 1.3
# If chromosome 1 is hardly longer than 22, the bins do not cover the chromosomes, and their lengths tell nothing.
_TELLING_CHR1_LENGTH = 1.2


def check_values(layout: Layout, grid: Grid) -> None:
    """Convert inferCNV's codes, and warn of other values that look like ratios or codes."""
    source = layout.table.source
    if layout.table.has("cnv_name", "gene_region_name"):
        _convert_infercnv_states(source, grid)
        return

    states = grid.layers["X"]
    sample = states[:: 1 + len(states) // _SAMPLED_CELLS]
    _check_for_thousands(layout.table, sample)
    if looks_like_ratios(sample):
        source.warn(
            "The values lie around 1, so they were taken for depth ratios. `scphylo run`, `sp.run` and `sp.tl.call_cn` "
            "scale them to copy numbers; give the ploidy if you know it."
        )
    elif _look_like_codes(sample):
        source.warn(
            "Most values are 0 or 1, so they may be codes for loss and gain, log ratios, or one haplotype. They were "
            "taken as total copies, of which a diploid cell has 2."
        )


def _check_for_thousands(table: Table, values: Array) -> None:
    """Refuse, or warn of, read counts whose thousands were taken for decimals, as in `1.805` beside `875`."""
    if values.dtype.kind != "f" or table.decimal_comma is False or table.source.kind == "workbook":
        return
    known = values[values > 0].astype(float)
    is_whole = known % 1 == 0
    fractions = known[~is_whole]
    if not _could_be_thousands(fractions):
        return

    example = f"{fractions[0]:.3f}"
    cure = "If they are read counts, save them without a sign for thousands. If they are decimals, give `decimal='.'`."
    if is_whole.any() and np.median(known[is_whole]) >= _LEAST_COUNT_BESIDE_THOUSANDS > np.median(fractions):
        raise table.source.error(
            f"values such as {example} stand beside ones such as {known[is_whole].max():g}, so their three decimals "
            f"seem to be thousands. {cure}"
        )
    has_points = any(_GROUPED_BY_A_POINT.fullmatch(field) for row in table.sample for field in row)
    if table.decimal_comma and has_points:
        table.source.warn(f"Values such as {example} were read as decimals, but the point may part thousands. {cure}")


def _could_be_thousands(fractions: Array) -> bool:
    """Whether all of these numbers lie from 1 to 1,000 and have three decimals at most, and some need all three."""
    if not fractions.size or fractions.min() < 1 or fractions.max() >= 1000:
        return False
    thousandths = 1000 * fractions
    counts = np.rint(thousandths)
    # The values were held in single precision.
    return bool(np.allclose(thousandths, counts, rtol=1e-6, atol=0) and (counts % 10).any())


def _look_like_codes(states: Array) -> bool:
    """Whether cells by bins are mostly 0 or 1, in long runs."""
    known = states[states >= 0]
    if known.size < _FEWEST_ENTRIES or (known <= 1).mean() <= _MAX_LOST_SHARE:
        return False
    change_rate = (np.diff(states) != 0).mean()
    return bool(change_rate < _MAX_CHANGE_RATE)


def _convert_infercnv_states(source: Source, grid: Grid) -> None:
    """Make 2 the neutral state, whichever of inferCNV's two hidden Markov models numbered the states."""
    states = grid.layers["X"]
    # The six-state model never lists its neutral 3, and the three-state one never its 2.
    if states.max(initial=0) == 3:
        outcome = "They were kept: 1 is any loss, 3 any gain."
    else:
        grid.layers["X"] = np.where(states > 0, states - 1, states)
        outcome = "Each was lowered by 1, so that the neutral 3 is 2."
    source.warn(
        f"The states are inferCNV's indices, not copies. {outcome} It lists no neutral regions, so set the missing "
        "states to 2."
    )


def with_named_sex_chromosomes(source: Source, bins: pd.DataFrame) -> pd.DataFrame:
    """The table of bins, with X and Y in `chr` where the lengths show that they were numbered after the autosomes."""
    lengths = bins.groupby("chr", observed=True)["end"].max().to_dict()
    letter_of_number = numbered_sex_chromosomes(lengths)
    if not letter_of_number:
        if _may_hide_human_x(lengths):
            source.warn(
                "The chromosome 23 may be X, and 24 Y. If so, rename them, or a man's single copies count as losses."
            )
        return bins

    renamings = " and ".join(f"{number} was renamed {letter}" for number, letter in letter_of_number.items())
    remark = f"By their lengths, the sex chromosomes are numbered after the autosomes, so {renamings}."
    source.note(remark)
    notify(f"scphylo: {remark}")
    return bins.assign(chr=bins["chr"].astype(object).replace(letter_of_number))


def _may_hide_human_x(lengths: Mapping[str, int]) -> bool:
    """Whether the chromosomes are numbered like a human's with X as 23, and their lengths do not rule that out."""
    if "X" in lengths or not {"1", "22", "23"} <= set(lengths):
        return False
    highest_number = max(int(name) for name in lengths if name.isdecimal())
    if highest_number > 24:
        return False
    return lengths["23"] > _PERHAPS_X_LENGTH * lengths["22"] or lengths["1"] < _TELLING_CHR1_LENGTH * lengths["22"]
