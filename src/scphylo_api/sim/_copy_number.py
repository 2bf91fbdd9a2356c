"""Copy-number profiles that evolve along a tree."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.sim._events import apply_events, describe_events, draw_event_nodes, draw_events
from scphylo_api.sim._genome import N_AUTOSOMES, human_bins
from scphylo_api.sim._noise import (
    add_false_segments,
    add_jitter,
    add_replication,
    add_stray_ends,
    add_uniform_errors,
    noise_levels,
)
from scphylo_api.sim._trees import beta_splitting_tree, is_count
from scphylo_api.sim._truth import TRUTH, empty_obs
from scphylo_core.numerics.arrays import Bools, Ints
from scphylo_core.numerics.rng import Seed, generator, new_stream
from scphylo_core.runtime.errors import InputError, check_between, check_count
from scphylo_data.genome import Bins
from scphylo_data.inputs.states import ALLELES
from scphylo_data.inputs.trees import TreeLike, load_tree
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result


@dataclass(frozen=True, kw_only=True)
class _ErrorRates:
    """The options of :func:`copy_number` that set the errors of the caller."""

    fp: float
    fn: float
    jitter: float
    stray_ends: float
    false_segments: float
    noise_spread: float
    n_libraries: int
    doubled_calls: float
    replicating: float


@dataclass(frozen=True)
class _CellConditions:
    """For each cell: whether it was called at twice its ploidy, whether it is in S phase, and its library's number."""

    is_doubled: Bools
    is_replicating: Bools
    library: Ints


def copy_number(
    tree: TreeLike | int = 500,
    *,
    n_bins: int = 2000,
    events_per_branch: float = 2.0,
    trunk_events: float = 16.0,
    event_length: float = 20e6,
    whole_chromosome: float = 0.1,
    genome_doubling: float = 0.0,
    haplotypes: bool = False,
    fp: float = 0.0,
    fn: float = 0.0,
    jitter: float = 0.0,
    stray_ends: float = 0.0,
    false_segments: float = 0.0,
    noise_spread: float = 0.0,
    n_libraries: int = 1,
    doubled_calls: float = 0.0,
    replicating: float = 0.0,
    rng: Seed = 0,
) -> AnnData:
    """Simulate gains and losses on the haplotypes of a human genome along a tree, and a caller's errors.

    What is lost from a haplotype is never regained.

    Parameters
    ----------
    tree
        A Tree, an ete3 tree, Newick, or an AnnData with a tree; or the number of cells of a Yule tree.
    n_bins
        Bins over the 22 autosomes.
    events_per_branch
        The mean number of events on a branch, which is scaled by the branch's share of the mean length.
    trunk_events
        The mean number of events that all cells share.
    event_length
        The mean length in bases of an event within a chromosome; lengths are exponential.
    whole_chromosome
        The share of events that take a whole chromosome.
    genome_doubling
        The share of events that double the genome.
    haplotypes
        Also give the layers `A` and `B`. Errors then strike each haplotype.
    fp
        The probability that a bin is called one copy too high.
    fn
        The probability that a copy is missed.
    jitter
        Each change point of each cell is shifted by Binomial(2, `jitter`) bins.
    stray_ends
        Each change point of each cell also moves by a normal draw with this standard deviation, in bins.
        The benchmarks take 2 for noisy calls, which is a chosen value and not a measured one.
    false_segments
        The mean number of false gains and losses in a cell, each of 2 to 11 bins. The benchmarks take 6,
        which is also a chosen value.
    noise_spread
        How much those two differ between libraries, and between cells: the standard deviation of a logarithm.
    n_libraries
        Libraries, among which cells fall at random. With several, `obs["library"]` has each cell's.
    doubled_calls
        The share of cells that are called at twice their ploidy.
    replicating
        The share of cells that are caught between 10% and 90% of the way through S phase.
    rng
        Seed or Generator.

    Returns
    -------
    Cells by bins, with the called states in `X`. The result `"truth"` holds the tree with its events,
    `layers["truth_profile"]` the states without errors, and `obs["truth_doubled"]` and
    `obs["truth_replicating"]` the miscalled cells.

    Examples
    --------
    >>> adata = sp.sim.copy_number(100, n_bins=500, jitter=0.3)
    >>> adata.shape, sp.get.tree(adata, "truth").n_cells
    ((100, 500), 100)
    """
    params = dict(locals())
    check_count("n_libraries", n_libraries)
    check_count("n_bins", n_bins, N_AUTOSOMES)
    for name in ("whole_chromosome", "genome_doubling", "fp", "fn", "jitter", "doubled_calls", "replicating"):
        check_between(name, params[name], 0, 1)
    for name in ("events_per_branch", "trunk_events", "event_length", "stray_ends", "false_segments", "noise_spread"):
        check_between(name, params[name], 0, np.inf)
    random = generator(rng)
    tree = beta_splitting_tree(tree, rng=random) if is_count(tree) else load_tree(tree)
    if tree.n_cells == 0:
        raise InputError("The tree holds no cells, so there is nothing to simulate.")
    var = human_bins(n_bins)
    bins = Bins.from_var(var)

    event_nodes = draw_event_nodes(tree, events_per_branch, trunk_events, random)
    events = draw_events(
        event_nodes,
        bins,
        random,
        mean_length=event_length,
        whole_chromosome=whole_chromosome,
        genome_doubling=genome_doubling,
    )
    # The matrices to be called are the two haplotypes, or else only their total.
    matrices, had_effect = apply_events(tree, events, n_bins)
    true_states = np.add(*matrices)
    if not haplotypes:
        matrices = [true_states.copy()]

    rates = _ErrorRates(
        fp=fp,
        fn=fn,
        jitter=jitter,
        stray_ends=stray_ends,
        false_segments=false_segments,
        noise_spread=noise_spread,
        n_libraries=n_libraries,
        doubled_calls=doubled_calls,
        replicating=replicating,
    )
    conditions = _add_calling_errors(matrices, bins, rates, random)

    obs = empty_obs(tree.cells)
    if haplotypes:
        adata = AnnData(np.add(*matrices), obs=obs, var=var, layers=dict(zip(ALLELES, matrices, strict=True)))
    else:
        adata = AnnData(matrices[0], obs=obs, var=var)
    if n_libraries > 1:
        library_names = [f"library{number + 1}" for number in range(n_libraries)]
        adata.obs["library"] = pd.Categorical.from_codes(conditions.library, library_names)

    result = Result(
        tree=tree.replace(events=describe_events(events[had_effect], bins)),
        obs={"doubled": conditions.is_doubled, "replicating": conditions.is_replicating},
        layers={"profile": true_states},
    )
    write_result(adata, TRUTH, result, tool="sim.copy_number", params=params)
    return adata


def _add_calling_errors(
    matrices: list[Ints], bins: Bins, rates: _ErrorRates, random: np.random.Generator
) -> _CellConditions:
    """Add a caller's errors to each matrix of cells by bins, in place, and return what was drawn for each cell."""
    n_cells = len(matrices[0])
    is_doubled = random.random(n_cells) < rates.doubled_calls
    is_replicating = random.random(n_cells) < rates.replicating
    if is_replicating.any():
        add_replication(matrices, np.flatnonzero(is_replicating), bins.widths[0], random)

    library = random.integers(rates.n_libraries, size=n_cells) if rates.n_libraries > 1 else np.zeros(n_cells, int)
    levels = noise_levels(library, rates.noise_spread, random) if rates.noise_spread else np.ones(n_cells)
    for states in matrices:
        if rates.stray_ends:
            add_stray_ends(states, bins.edges, rates.stray_ends * levels, random)
        if rates.false_segments:
            # Two haplotypes share the false segments of their cell.
            add_false_segments(states, bins.edges, rates.false_segments * levels / len(matrices), random)
        if rates.jitter:
            add_jitter(states, bins.opens_chromosome, float(rates.jitter), new_stream(random))
        if rates.fp or rates.fn:
            add_uniform_errors(states, float(rates.fp), float(rates.fn), new_stream(random))
        states[is_doubled] *= 2
    return _CellConditions(is_doubled, is_replicating, library)
