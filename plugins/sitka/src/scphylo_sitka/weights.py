"""How much each marker counts in the chains."""

import numpy as np

from scphylo.plugin import Sites
from scphylo_core.numerics.arrays import Floats

# At this number of cells the correlations between markers are trusted halfway. With far fewer, rare markers cannot
# show that they agree.
_HALF_TRUSTED_CELLS = 1200


def sampling_weights(sites: Sites, n_cells: int) -> Floats:
    """The power to which each marker's likelihood is raised in the chains.

    On noisy calls, one false segment sets many markers of its chromosome, and the chains would make a clade of it.
    So weight moves from markers that repeat their neighbours to those that other chromosomes agree with.
    """
    if not sites.stray_length or not sites.agreement.any():
        return sites.weight
    factor = np.sqrt(sites.agreement) / sites.redundancy
    # The mean weight stays as it was.
    factor *= sites.weight.mean() / (factor * sites.weight).mean()
    trust = n_cells**2 / (n_cells**2 + _HALF_TRUSTED_CELLS**2)
    return sites.weight * factor**trust
