"""Finding depth ratios, which are copy numbers up to a scale, as programs such as CopyKit and Ginkgo give them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.depth.segments import usual_depth
from scphylo_core.numerics.arrays import Floats
from scphylo_core.runtime.errors import InputError, warn
from scphylo_data.genome import Bins
from scphylo_data.inputs.depth import Depth, find_depth
from scphylo_data.inputs.matrices import dense, read_rows
from scphylo_data.inputs.states import MISSING, States, looks_like_ratios
from scphylo_data.storage.checks import check_adata, layer_names

# The columns of `var` by which read counts are corrected. Ratios have been corrected by the program that made them.
_CONTROL = "normal_reads"
_CORRECTIONS = ("gc", "gc_content", "map", "mappability", _CONTROL)
# A ratio of 1 in a bin of the median width stands for this many reads, which is so many that no bins are joined.
_NOMINAL_READS = 10_000
# Ratios are segmented if more than this share of neighbouring bins have the same value.
_LEAST_EQUAL_NEIGHBOURS = 0.3


class Ratios(NamedTuple):
    """Depth ratios, ready for a copy-number caller.

    Attributes
    ----------
    depth
        The ratios, with a mean of 1 in each cell. Its `reads` are infinite, as the reads behind them are not known.
    is_segmented
        Whether each bin holds the ratio of its segment, rather than its own.
    """

    depth: Depth
    is_segmented: bool


def find_ratios(adata: AnnData, layer: str | None = None) -> Ratios | None:
    """The depth ratios in `layer`, else in X, else in `layers["rdr"]`. NaN and -1 are missing.

    It is None if that matrix holds no ratios, or if `layer` is not given and there are counts in `layers["reads"]`.
    """
    check_adata(adata)
    source = _source(adata, layer)
    if source is None:
        return None
    bins = Bins.from_var(adata.var)
    values = States(adata, None if source == "X" else source, bins)
    sample = values.inspected_values()
    if not looks_like_ratios(sample):
        return None
    if _CONTROL in adata.var:
        warn(f"{values.label} holds ratios, which are corrected already, so `var[{_CONTROL!r}]` is not used. Drop it.")

    depth = find_depth(_as_counts(adata, values))
    for rows in depth.genome.parts(len(depth.rows)):
        depth.depth[rows] /= usual_depth(depth.depth[rows], depth.genome)
    # Such programs choose their bins to hold equal numbers of reads, so a wider bin is no more precise.
    genome = replace(depth.genome, exposure=np.ones_like(depth.genome.exposure))
    depth = replace(depth, genome=genome, reads=np.full(len(depth.rows), np.inf))
    return Ratios(depth, _is_segmented(sample))


def _source(adata: AnnData, layer: str | None) -> str | None:
    """The layer in which to look for ratios, or "X"; None if there is none."""
    on_offer = layer_names(adata) if adata.X is None else ["X", *layer_names(adata)]
    if not adata.n_obs or not adata.n_vars:
        return None
    if not layer and "reads" not in on_offer:
        layer = "X" if "X" in on_offer else "rdr"
    return layer if layer in on_offer else None


def _as_counts(adata: AnnData, values: States) -> AnnData:
    """The counts of a deep library without bias that has these ratios, so that its bins are chosen as for any other."""
    matrix = adata.X if values.layer is None else adata.layers[values.layer]
    counts = np.array(dense(read_rows(matrix, slice(None))), np.float32)
    counts[counts == MISSING] = np.nan
    if (counts < 0).any() or np.isinf(counts).any():
        raise InputError(
            f"{values.label} lies around 1, like depth ratios, but has negative or infinite values. Set those to NaN."
        )

    widths = values.bins.widths[np.argsort(values.bins.columns)]
    counts *= _NOMINAL_READS * widths / np.median(widths)
    is_correction = [str(column).strip().lower() in _CORRECTIONS for column in adata.var.columns]
    var = adata.var.drop(columns=adata.var.columns[is_correction])
    return AnnData(counts, obs=pd.DataFrame(index=adata.obs_names), var=var, uns=dict(adata.uns))


def _is_segmented(ratios: Floats) -> bool:
    """Whether ratios, cells by bins in genome order, come in runs of one value."""
    is_known_pair = (ratios[:, 1:] > 0) & (ratios[:, :-1] > 0)
    is_equal_pair = is_known_pair & (ratios[:, 1:] == ratios[:, :-1])
    return bool(is_equal_pair.sum() > _LEAST_EQUAL_NEIGHBOURS * is_known_pair.sum())
