"""The states and clones as a Result."""

import numpy as np
import pandas as pd

from scphylo.plugin import MISSING, Bins, Result, clone_names
from scphylo_chisel.calling import Haplotypes
from scphylo_chisel.cloning import Clones
from scphylo_chisel.doublets import doublet_scores
from scphylo_core.numerics.arrays import Array, Bools, Ints

# In a cell's ploidy, a bin counts as at most this multiple of its median state.
_AMPLIFIED = 4


def as_result(haplotypes: Haplotypes, clones: Clones, bins: Bins, *, replaces_state: bool) -> Result:
    """What `sp.tl.chisel` stores, with the bins back in the order of `var`."""
    total, a, b = _state_layers(haplotypes.states, haplotypes.is_unphased)
    consensus, consensus_a, consensus_b = _state_layers(clones.consensus[:, clones.cluster], haplotypes.is_unphased)
    layers = haplotypes.layers | {"state": total, "A": a, "B": b}
    layers |= {"consensus": consensus, "consensus_A": consensus_a, "consensus_B": consensus_b}

    clone_codes = np.where(clones.cluster < clones.n_clones, clones.cluster, -1)
    obs = haplotypes.obs | _ploidy_columns(haplotypes.states, total, bins) | {"cluster": clones.cluster}
    if "baf" in layers:
        obs["doublet_score"] = doublet_scores(layers, clones, bins)
    in_var = np.argsort(bins.columns)
    return Result(
        clones=pd.Categorical.from_codes(clone_codes, clone_names(clones.n_clones)),
        layers={name: matrix[:, in_var] for name, matrix in layers.items()},
        obs=obs,
        var={name: column[in_var] for name, column in haplotypes.var.items()},
        uns={"replaces_state": replaces_state, **haplotypes.notes, "clone_threshold": clones.threshold},
    )


def _state_layers(states: Ints, is_unphased: Bools) -> tuple[Ints, Ints, Ints]:
    """The total copies, and those of haplotypes A and B: each cells by bins, with -1 for unknown.

    They are int8, unless an amplification is too high for that.
    """
    a, b = states
    total = np.where((a < 0) | (b < 0), MISSING, a + b)
    # One copy is on one haplotype, whichever it is. How more copies are divided takes SNPs to tell.
    is_unknown = is_unphased & (total > 1)
    known_a = np.where(is_unknown, MISSING, a)
    known_b = np.where(is_unknown, MISSING, b)
    dtype = np.int8 if total.max(initial=0) <= np.iinfo(np.int8).max else np.int16
    return total.astype(dtype), known_a.astype(dtype), known_b.astype(dtype)


def _ploidy_columns(states: Ints, total: Ints, bins: Bins) -> dict[str, Array]:
    """Each cell's mean copy number, and whether over half of its known genome has two copies of one haplotype."""
    a, b = states
    is_known = a >= 0
    known_length = np.maximum(is_known @ bins.widths, 1)
    # Hundreds of copies of one bin would move the mean by a whole copy.
    highest_counted = _AMPLIFIED * np.median(total[:, is_known.any(axis=0)], axis=1, keepdims=True).clip(2)
    ploidy = total.clip(0, highest_counted) @ bins.widths / known_length
    doubled_length = (np.maximum(a, b) >= 2) @ bins.widths
    return {"ploidy": np.where(is_known.any(axis=1), ploidy, np.nan), "doubled": doubled_length > known_length / 2}
