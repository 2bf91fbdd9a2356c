"""The genome in which copy numbers are simulated."""

import numpy as np
import pandas as pd

from scphylo_data.genome import chromosome_column, region_name

# The lengths of the human autosomes, in megabases.
_AUTOSOME_MEGABASES = np.array(
    [249, 242, 198, 190, 182, 171, 159, 145, 138, 134, 135, 133, 114, 107, 102, 90, 83, 80, 59, 64, 47, 51]
)
N_AUTOSOMES = len(_AUTOSOME_MEGABASES)
_KILOBASE = 1000


def human_bins(n_bins: int) -> pd.DataFrame:
    """A `var` with the `chr`, `start` and `end` of equal bins, which the autosomes share by their lengths."""
    # Each chromosome gets one bin. Rounding the running total of the rest keeps their sum exact.
    n_spare = n_bins - N_AUTOSOMES
    running_total = np.cumsum(_AUTOSOME_MEGABASES) * n_spare // _AUTOSOME_MEGABASES.sum()
    bins_per_chromosome = 1 + np.diff(running_total, prepend=0)

    # The width is a whole number of kilobases.
    exact_width = _AUTOSOME_MEGABASES.sum() * 1e6 / n_bins
    width = max(_KILOBASE, int(round(exact_width, -3)))
    rank_in_chromosome = np.concatenate([np.arange(count) for count in bins_per_chromosome])
    start = rank_in_chromosome * width + 1
    chromosome = chromosome_column(np.repeat(np.arange(1, N_AUTOSOMES + 1), bins_per_chromosome))

    var = pd.DataFrame({"chr": chromosome, "start": start, "end": start + width - 1})
    return var.set_axis([region_name(*place) for place in var.itertuples(index=False)])
