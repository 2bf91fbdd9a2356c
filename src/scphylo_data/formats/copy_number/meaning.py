"""Checking that a file's values are copy numbers, and that its chromosomes are what they seem."""

import numpy as np

from scphylo_data.formats.copy_number.layout import Layout
from scphylo_data.formats.grid import Grid
from scphylo_data.inputs.states import looks_like_ratios
from scphylo_data.text.source import Source

# States come in runs. Values that change from bin to bin more often than this are thin counts of reads.
_RESTLESS = 0.3
# With fewer entries, any typical value may be chance.
_FEWEST_ENTRIES = 50


def check_values(layout: Layout, grid: Grid) -> None:
    """Convert the codes of a layout that is known to hold some, and warn of values that look like ratios or codes."""
    source = layout.table.source
    states = grid.layers["X"]
    if layout.table.find(["cnv_name"]) is not None:
        # The six-state model never lists its neutral 3, and the three-state one never its 2.
        has_six = not (states == 3).any()
        grid.layers["X"] = np.where(states > 0, states - has_six, states)
        source.warn(
            "The states are inferCNV's indices, not copies. "
            + (
                "Each was lowered by 1, so that the neutral 3 is 2."
                if has_six
                else "They were kept: 1 is any loss, 3 any gain."
            )
            + " It lists no neutral regions, so set the missing states to 2."
        )
        return
    some = states[:: 1 + len(states) // 200]
    known = some[some >= 0]
    if looks_like_ratios(some):
        source.warn("The values lie around 1, so they look like depth ratios. Multiply each cell by its ploidy first.")
    elif known.size >= _FEWEST_ENTRIES and (known <= 1).mean() > 0.7 and (np.diff(some) != 0).mean() < _RESTLESS:
        source.warn(
            "Most values are 0 or 1, so they may be codes for loss and gain, log ratios, or one haplotype. They were "
            "taken as total copies, of which a diploid cell has 2."
        )


def name_sex_chromosomes(source: Source, grid: Grid) -> None:
    """Where a human genome has no X, 23 is X and 24 is Y. It shows in their lengths."""
    lengths = grid.bins.groupby("chr", observed=True)["end"].max()
    numbers = [int(name) for name in lengths.index if name.isdecimal()]
    if "X" in lengths or "23" not in lengths or max(numbers) > 24 or not {"1", "22"} <= set(lengths.index):
        return
    if lengths["23"] > 2 * lengths["22"]:
        grid.bins["chr"] = grid.bins["chr"].replace({"23": "X", "24": "Y"})
        source.note("By their lengths, the chromosomes 23 and 24 are a human's X and Y, and were renamed.")
    elif lengths["1"] < 1.2 * lengths["22"] or lengths["23"] > 1.3 * lengths["22"]:
        source.warn(
            "The chromosome 23 may be X, and 24 Y. If so, rename them, or a man's single copies count as losses."
        )
