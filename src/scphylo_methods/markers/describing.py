"""The table that names, places and weighs the markers of a track."""

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_data.inputs.states import MISSING
from scphylo_methods.markers.jitter import NOISY_SHARE
from scphylo_methods.markers.measuring import LEVEL, Windows, reaches_chromosome_end
from scphylo_methods.markers.thresholds import Thresholds
from scphylo_methods.markers.track import PAD, Track

# The kind of a marker that is no loss, for the measures CHANGE, UP, DOWN and LEVEL.
_KIND_OF_MEASURE = np.array(["change", "up", "down", "gain"])
# A level marker over this share of the genome (about 3 Mb in humans) weighs as much as a change point.
_UNIT_SHARE = 1 / 800
# The most change points that one level is worth, so that no long segment outvotes all the rest.
_MAX_WEIGHT = 8.0
# In noisy calls, levels get their full weight. Sharp change points do better alone, but however sharp they are, they
# count as at least this share of that noise.
_LEAST_NOISE = 0.25


def describe_markers(track: Track, windows: Windows, thresholds: Thresholds, stray_share: float) -> pd.DataFrame:
    """The `table` of :class:`Markers`, with one row for each of `thresholds`.

    `stray_share` says how often the track's change points stray, as in :class:`JitterEstimate`.
    """
    bins = track.states.bins
    marker_windows = windows[thresholds.window]
    is_level = marker_windows["measure"] == LEVEL

    # A change point goes by the bin on its left, or at the start of a chromosome by the first bin.
    centre = marker_windows["centre"]
    opens_chromosome = track.slots[centre] == PAD
    first_bin = track.slots[np.where(opens_chromosome, centre + 1, centre)]
    last_bin = np.where(is_level, track.slots[marker_windows["high"]], first_bin)

    kind = np.where(thresholds.is_loss, "loss", _KIND_OF_MEASURE[marker_windows["measure"]])
    weight = np.where(is_level, _level_weights(track, marker_windows, stray_share), 1)
    is_absent = _is_absent_in_normal(track, marker_windows, thresholds, bins.is_sex[first_bin])
    table = pd.DataFrame(
        {
            "kind": kind.astype(object),
            "chr": bins.chromosome[first_bin],
            "start": bins.start[first_bin],
            "end": bins.end[last_bin],
            "allele": track.allele,
            "threshold": thresholds.threshold,
            "weight": weight,
            "normal": np.where(is_absent, 0, MISSING),
            "frequency": thresholds.frequency,
        }
    )
    step_positions = np.where(opens_chromosome, bins.start[first_bin] - 1, bins.end[first_bin])
    table.index = _marker_names(table, step_positions)
    return table


def _level_weights(track: Track, windows: Windows, stray_share: float) -> Floats:
    """The weight of a level marker in each window, in change points: it grows with the root of the window's length."""
    widths = np.where(track.is_bin, track.states.bins.widths[track.slots], 0)
    bases_before = np.append(0, np.cumsum(widths))
    genome_share = (bases_before[windows["high"] + 1] - bases_before[windows["low"]]) / bases_before[-1]
    weights = np.minimum(np.sqrt(genome_share / _UNIT_SHARE), _MAX_WEIGHT)
    if np.isnan(stray_share):
        return weights
    noise = float(np.clip(stray_share / NOISY_SHARE, _LEAST_NOISE, 1))
    return noise**2 * weights


def _is_absent_in_normal(track: Track, windows: Windows, thresholds: Thresholds, is_sex: Bools) -> Bools:
    """Whether lacking each marker is a sign of being close to the normal genome. `windows` has one entry per marker.

    It is not for high gains, nor for any gain in a polyploid tumour, since these are lost as readily as they are
    gained, nor for the levels of sex chromosomes, whose normal state we do not know. A step at a chromosome's end
    compares a level with the baseline, so it counts only on the autosomes of a diploid tumour.
    """
    is_diploid = track.baseline == track.normal_state
    is_autosome = ~is_sex
    is_first_gain = is_diploid & (thresholds.threshold == track.normal_state + 1)
    as_level = is_autosome & (thresholds.is_loss | is_first_gain)
    as_step = ~reaches_chromosome_end(windows, track.slots) | (is_diploid & is_autosome)
    return np.where(windows["measure"] == LEVEL, as_level, as_step)


def _marker_names(table: pd.DataFrame, step_positions: Ints) -> pd.Index:
    """Names such as `1:1-4000000:>=3` for a level, and `1:4000000:A:down` for a step after the base 4,000,000."""
    names = []
    for marker, position in zip(table.itertuples(), step_positions, strict=True):
        if marker.kind in ("gain", "loss"):
            relation = ">=" if marker.kind == "gain" else "<="
            names.append(f"{marker.chr}:{marker.start}-{marker.end}:{marker.allele}{relation}{marker.threshold}")
        else:
            step = f"{marker.kind}{marker.threshold}" if marker.threshold > 1 else marker.kind
            parts = [marker.chr, str(position), marker.allele, step]
            names.append(":".join(part for part in parts if part))
    return pd.Index(names, dtype=object)
