"""The ploidy of normal cells, whose flat depth fits every whole number."""

import numpy as np
from scipy import sparse

from scphylo.plugin import Depth
from scphylo_core.depth.profiles import Survey, flat_but_for_own_changes
from scphylo_core.depth.scales import SAME_SCALE, Scales, choose_scales
from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.runtime.progress import notify


def scales_with_normal_cells(
    counts: Depth, surveyed: Survey, windows: Floats, root: int, *, is_per_cell: bool
) -> Scales:
    """The scales of the cells in `counts`, among which those without gains or losses have `root` copies.

    `windows` holds each cell's lowest and highest ploidy. If they were given for each cell, they are obeyed. One window
    for the whole sample is taken to describe its tumour, unless it allows half of `root`, as for haploid cells, or
    there is no tumour.
    """
    is_flat = _flat_on_autosomes(counts, surveyed.neighbours)
    describes_tumour = not (is_per_cell or _allows(windows, root / 2).any() or is_flat.all())
    allows_root = _allows(windows, root)
    is_normal = is_flat & (allows_root | describes_tumour)

    n_exempt = np.count_nonzero(is_normal & ~allows_root)
    if n_exempt:
        notify(
            f"scphylo: {n_exempt:,} of {len(is_flat):,} cells have no gains or losses, and were called as normal, "
            f"with a ploidy of {root}. To give them another ploidy, name a column of `obs` as `ploidy`."
        )

    root_window = (root / SAME_SCALE, root * SAME_SCALE)
    narrowed_windows = np.where(is_normal[:, None], root_window, windows)
    scales = choose_scales(surveyed.scores, surveyed.pooled, narrowed_windows)
    may_be_doubled = is_normal & allows_root & _allows(windows, 2 * root)
    return scales._replace(is_ambiguous=scales.is_ambiguous | may_be_doubled)


def _allows(windows: Floats, ploidy: float) -> Bools:
    """Whether each cell's window includes this ploidy."""
    lowest, highest = windows.T
    return (lowest <= ploidy) & (ploidy <= highest)


def _flat_on_autosomes(counts: Depth, neighbours: sparse.csr_array) -> Bools:
    """Whether each cell is flat, apart from the sex chromosomes, of which a man's normal cells have one each."""
    sex_bins = counts.genome.home[counts.bins.is_sex]
    is_autosomal = ~np.isin(np.arange(len(counts.genome)), sex_bins)
    return flat_but_for_own_changes(counts.depth, counts.genome, neighbours, is_autosomal)
