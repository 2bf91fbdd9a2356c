"""From states to markers. `docs/sitka.md` explains the recipes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.runtime.errors import InputError, check_between, check_choice, check_count
from scphylo_core.runtime.parallel import ExecutorLike, blocks, check_executor
from scphylo_data.inputs.states import MISSING, PART_CELLS, States
from scphylo_methods.copy_number.ploidy import STATE_CAP, Scales, cell_ploidies, find_scales
from scphylo_methods.markers.extension import Design, Tests, extend
from scphylo_methods.markers.rare import RAREST, backed, grid_windows
from scphylo_methods.markers.table import Markers
from scphylo_methods.markers.track import CHANGE, DOWN, LEVEL, PAD, UP, Track
from scphylo_methods.markers.windows import estimate_jitter, level_windows, step_windows


@dataclass(frozen=True)
class Recipe:
    """How a preset makes markers. None leaves a choice to the data."""

    min_fraction: float | None
    min_cells: int
    jitter: int | None
    published: bool = False
    rare: bool = False
    chosen_on_part: bool = False


PRESETS = {
    "clone": Recipe(min_fraction=None, min_cells=2, jitter=None, chosen_on_part=True),
    "cell": Recipe(min_fraction=0.0, min_cells=1, jitter=0, rare=True),
    "paper": Recipe(min_fraction=0.05, min_cells=1, jitter=2, published=True),
}

# A level marker over this share of the genome (about 3 Mb in humans) weighs as much as a change point.
_UNIT_SHARE = 1 / 800
# The most change points that one level is worth, so that no long segment outvotes all the rest.
_MAX_WEIGHT = 8.0
# Bounds the rare markers of each track that two or more cells share, and with them the memory of the search.
_MOST_SHARED = 12_000
# From this share of stray change points on, levels get their full weight. Sharp change points do better alone.
_NOISY = 0.06


def make_markers(
    states: States,
    preset: str,
    *,
    jitter: int | None = None,
    min_fraction: float | None = None,
    n_jobs: int | None = None,
    executor: ExecutorLike | None = None,
) -> Markers:
    """The markers of `preset`. `jitter` and `min_fraction` override its choices."""
    check_choice("preset", preset, PRESETS)
    check_executor(executor)
    recipe = PRESETS[preset]
    is_large = recipe.chosen_on_part and states.n_cells > PART_CELLS
    seeks_rare = is_large and min_fraction is None
    jitter = recipe.jitter if jitter is None else jitter
    min_fraction = recipe.min_fraction if min_fraction is None else min_fraction
    if min_fraction is None:
        # In large samples, markers below 2% cost time and make clones less steady between seeds.
        min_fraction = float(np.clip(states.n_cells / 100_000, 0.01, 0.02))
    check_count("jitter", 0 if jitter is None else jitter, 0)
    check_between("min_fraction", min_fraction, 0, 1)

    sources = {"": states} | ({} if recipe.published else states.haplotypes())
    chosen_on = {allele: source.part for allele, source in sources.items()} if is_large else sources
    tracks = _make_tracks(chosen_on, published=recipe.published, n_jobs=n_jobs)
    made = [_track_markers(track, recipe, jitter, min_fraction, seeks_rare, n_jobs) for track in tracks]
    parts, designs = zip(*made, strict=True)
    table = pd.concat([part.table for part in parts])
    scales = tracks[0].scales
    if len(parts) > 1:
        # An event shows on two of the three tracks.
        table["weight"] /= 2
    if is_large:
        whole = [sources[track.allele] for track in tracks]
        ploidies = cell_ploidies(states.part, n_jobs)
        matrix, miscalled = extend(whole, designs, ploidies, scales, n_jobs, executor)
        return Markers(matrix, table, miscalled, parts[0].jitter)
    matrix = parts[0].matrix if len(parts) == 1 else np.hstack([part.matrix for part in parts])
    return Markers(matrix, table, scales.miscalled, parts[0].jitter)


def _make_tracks(sources: dict[str, States], *, published: bool, n_jobs: int | None) -> list[Track]:
    """The total states and, beyond the published method, each haplotype's."""
    tracks: list[Track] = []
    states = sources[""]
    scales = Scales(np.ones(states.n_cells), np.zeros(states.n_cells, bool))
    for allele, source in sources.items():
        sample = source.sample(1000)
        known = np.count_nonzero(sample >= 0, axis=0)
        if not known.any():
            if allele:
                continue
            raise InputError(f"The states in {states.label} are all missing. Check the layer and the filters.")
        reference = source.reference
        if not allele and not published:
            scales = find_scales(states, n_jobs)
        kept = np.flatnonzero(known >= known.max() / 10)
        baseline = int(np.bincount(reference[kept], weights=states.bins.widths[kept]).argmax())
        tracks.append(Track(source, allele, kept, reference, baseline, scales))
    return tracks


def _track_markers(
    track: Track, recipe: Recipe, jitter: int | None, min_fraction: float, seeks_rare: bool, n_jobs: int | None
) -> tuple[Markers, Design]:
    n_cells = track.states.n_cells
    least = max(recipe.min_cells, min_fraction * n_cells - 1e-9)
    counts = track.count_steps(n_jobs)
    found_jitter, strays = estimate_jitter(counts, n_cells)
    jitter = found_jitter if jitter is None else jitter
    is_bin = track.slots != PAD
    level_trust = 1.0 if np.isnan(strays) else float(np.clip(strays / _NOISY, 0.25, 1)) ** 2
    if recipe.published:
        windows = step_windows(CHANGE, counts.sum(axis=0), is_bin[:-1] & is_bin[1:], jitter, least)
    else:
        usable = is_bin[:-1] | is_bin[1:]
        if recipe.rare and np.count_nonzero(counts > 1) > _MOST_SHARED // 2:
            least = max(least, np.sort(counts, axis=None)[-_MOST_SHARED // 2] + 1)
        windows = np.concatenate([step_windows(sign, counts[sign - UP], usable, jitter, least) for sign in (UP, DOWN)])
        running = np.append(0, np.cumsum(counts.sum(axis=0)))
        heights = running[windows[:, 3]] - running[windows[:, 1]]
        if not recipe.rare:
            spacing = 4 if jitter else 1 if len(track.kept) < 1000 else 2
            windows = np.concatenate([windows, level_windows(track.slots, windows[:, 2], heights, spacing)])
        elif found_jitter:
            # Where change points stay put, they say all that levels would, without the overlaps.
            spacing = 1 + len(track.kept) // 3500
            cuts = heights > 1
            windows = np.concatenate([windows, level_windows(track.slots, windows[cuts, 2], heights[cuts], spacing)])
    windows = windows[np.lexsort((windows[:, 0], windows[:, 2]))]
    values = track.measure(windows, n_jobs)
    tests, frequency = _thresholds(track, windows, values, least)
    table = _describe(track, windows[tests.column], tests, level_trust).assign(frequency=frequency)
    matrix = _binarize(values, tests)
    if seeks_rare:
        rare, rare_tests, frequency = _rare_markers(track, counts, jitter, least, n_jobs)
        added = _describe(track, rare, rare_tests, level_trust).assign(frequency=frequency)
        is_new = ~added.index.isin(table.index)
        rare_tests = rare_tests._replace(column=len(windows) + np.arange(len(rare)))
        tests = Tests(*(np.append(old, new[is_new]) for old, new in zip(tests, rare_tests, strict=True)))
        windows = np.concatenate([windows, rare])
        table = pd.concat([table, added[is_new]])
    used, column = np.unique(tests.column, return_inverse=True)
    design = Design(track.reference, track.slots, track.baseline, windows[used], tests._replace(column=column))
    return Markers(matrix, table, jitter=found_jitter if recipe.rare else jitter), design


def _rare_markers(
    track: Track, counts: Ints, jitter: int, common: float, n_jobs: int | None
) -> tuple[Ints, Tests, Floats]:
    """The window, test and frequency of each marker that fewer than `common` cells show, but another backs."""
    n_cells = track.states.n_cells
    is_bin = track.slots != PAD
    least = RAREST * n_cells
    usable = is_bin[:-1] | is_bin[1:]
    steps = [step_windows(sign, counts[sign - UP], usable, jitter, least) for sign in (UP, DOWN)]
    windows = np.concatenate([*steps, grid_windows(track.slots)])
    values = track.measure(windows, n_jobs)
    tests, frequency = _thresholds(track, windows, values, least)
    rare = np.flatnonzero(frequency * n_cells < common)
    shown = tests.of(rare).apply(values) == 1
    kept = rare[backed(shown, windows[tests.column[rare], 2] / len(is_bin))]
    return windows[tests.column[kept]], tests.of(kept), frequency[kept]


def _binarize(values: Ints, tests: Tests) -> Ints:
    """`values` is used up: it shrinks as the markers grow, so that the two never take their full room together."""
    matrix = np.empty((len(values), len(tests.column)), np.int8)
    for rows in reversed(blocks(*matrix.shape)):
        matrix[rows] = tests.apply(values[rows])
        values.resize((rows.start, values.shape[1]), refcheck=False)
    return matrix


def _count_reaching(values: Ints, columns: Ints, bound: int) -> Ints:
    parts = (values[rows].take(columns, axis=1) >= min(bound, 127) for rows in blocks(*values.shape))
    return sum((part.sum(axis=0, dtype=np.int32) for part in parts), np.zeros(len(columns), np.int64))


def _thresholds(track: Track, windows: Ints, values: Ints, least: float) -> tuple[Tests, Floats]:
    """The markers that are seen in `least` cells, and their frequencies."""
    is_level = windows[:, 0] == LEVEL
    normal = 1 if track.allele else 2
    known = _count_reaching(values, np.arange(len(windows)), 0)
    found = []
    for bound in range(1, max(STATE_CAP, 2 * track.baseline) + 1):
        # At a chromosome's end, a second gain or loss only makes the first one's step higher.
        columns = np.flatnonzero(is_level | (bound == 1) | (_is_at_end(track, windows) & (bound <= 3)))
        reach = _count_reaching(values, columns, bound)
        is_loss = is_level[columns] & (bound <= normal)
        seen = np.where(is_loss, known[columns] - reach, reach)
        # Clonal change points make the trunk. Clonal levels would only tie outlying cells together.
        is_clonal = is_level[columns] & (known[columns] - seen < least)
        found.append(np.stack([columns, bound - is_loss, is_loss, seen])[:, (seen >= least) & ~is_clonal])
    merged = np.hstack(found)
    column, threshold, is_loss, seen = merged[:, np.argsort(merged[0], kind="stable")]
    return Tests(column, threshold, is_loss.astype(bool)), seen / known[column]


def _describe(track: Track, windows: Ints, tests: Tests, level_trust: float) -> pd.DataFrame:
    bins = track.states.bins
    slots = track.slots
    threshold = tests.threshold
    is_loss = tests.is_loss
    measure, low, centre, high = windows.T
    is_level = measure == LEVEL
    opens = slots[centre] == PAD
    # A change point goes by the bin on its left, or at the start of a chromosome by the first bin.
    first = slots[centre + opens]
    last = np.where(is_level, slots[high], first)
    kind = np.where(is_loss, "loss", np.array(["change", "up", "down", "gain"])[measure])
    covered = np.append(0, np.cumsum(np.where(slots == PAD, 0, bins.widths[slots])))
    share = (covered[high + 1] - covered[low]) / covered[-1]
    table = pd.DataFrame(
        {
            "kind": kind.astype(object),
            "chr": bins.chromosome[first],
            "start": bins.start[first],
            "end": bins.end[last],
            "allele": track.allele,
            "threshold": threshold,
            "weight": np.where(is_level, level_trust * np.minimum(np.sqrt(share / _UNIT_SHARE), _MAX_WEIGHT), 1),
            "normal": np.where(_orients(track, windows, threshold, is_loss, bins.is_sex[first]), 0, MISSING),
        }
    )
    position = np.where(opens, bins.start[first] - 1, bins.end[first])
    table.index = pd.Index(list(map(_name, table.itertuples(), position)), dtype=object)
    return table


def _name(marker: tuple, position: int) -> str:
    _, kind, chromosome, start, end, allele, threshold, *_ = marker
    if kind in ("gain", "loss"):
        return f"{chromosome}:{start}-{end}:{allele}{'>=' if kind == 'gain' else '<='}{threshold}"
    return ":".join(filter(None, [chromosome, str(position), allele, kind + (str(threshold) if threshold > 1 else "")]))


def _is_at_end(track: Track, windows: Ints) -> Bools:
    return (track.slots[windows[:, 1]] == PAD) | (track.slots[windows[:, 3]] == PAD)


def _orients(track: Track, windows: Ints, threshold: Ints, is_loss: Bools, is_sex: Bools) -> Bools:
    """Whether lacking a marker is a sign of being close to the normal genome.

    It is not for high gains, nor for any gain in a polyploid tumour, since these are lost as readily as
    they are gained, nor for the levels of sex chromosomes, whose normal state we do not know.
    """
    normal = 1 if track.allele else 2
    is_diploid = track.baseline == normal
    is_autosome = ~is_sex
    level_orients = is_autosome & (is_loss | (is_diploid & (threshold == normal + 1)))
    return np.where(windows[:, 0] == LEVEL, level_orients, ~_is_at_end(track, windows) | (is_diploid & is_autosome))
