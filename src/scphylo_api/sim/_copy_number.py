"""Copy-number profiles that evolve along a tree."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.sim._noise import (
    add_false_segments,
    add_jitter,
    add_replication,
    add_stray_ends,
    add_uniform,
    noise_levels,
)
from scphylo_api.sim._trees import beta_splitting_tree, is_count
from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.rng import Seed, generator, new_stream
from scphylo_core.runtime.errors import InputError, check_between, check_count
from scphylo_core.tree import Tree
from scphylo_data.genome import Bins, chromosome_column, region_name
from scphylo_data.inputs.states import ALLELES
from scphylo_data.inputs.trees import TreeLike, load_tree
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result

TRUTH = "truth"
# Human autosomes, in Mb.
_LENGTHS = np.array(
    [249, 242, 198, 190, 182, 171, 159, 145, 138, 134, 135, 133, 114, 107, 102, 90, 83, 80, 59, 64, 47, 51]
)
# Keeps two doubled haplotypes within int8.
_MOST_COPIES = 30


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
        The benchmarks take 2 for noisy calls.
    false_segments
        The mean number of false gains and losses in a cell, each of 2 to 11 bins. The benchmarks take 6.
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
    check_count("n_bins", n_bins, len(_LENGTHS))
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

    rates = np.ones(tree.n_nodes) if tree.lengths is None else np.nan_to_num(tree.lengths).clip(0)
    rates[tree.root] = 0
    rates *= events_per_branch * (tree.n_nodes - 1) / max(rates.sum(), 1e-300)
    rates[tree.root] = trunk_events
    nodes = np.repeat(tree.preorder, random.poisson(rates[tree.preorder]))
    events = _draw_events(nodes, bins, event_length, whole_chromosome, genome_doubling, random)
    alleles, happened = _evolve(tree, events, n_bins)
    profile = alleles[0] + alleles[1]

    called: list[Ints] = alleles if haplotypes else [profile.copy()]
    del alleles
    doubled = random.random(tree.n_cells) < doubled_calls
    in_s_phase = random.random(tree.n_cells) < replicating
    if in_s_phase.any():
        add_replication(called, np.flatnonzero(in_s_phase), bins.widths[0], random)
    library = random.integers(n_libraries, size=tree.n_cells) if n_libraries > 1 else np.zeros(tree.n_cells, int)
    levels = noise_levels(library, noise_spread, random) if noise_spread else np.ones(tree.n_cells)
    for states in called:
        if stray_ends:
            add_stray_ends(states, bins.edges, stray_ends * levels, random)
        if false_segments:
            add_false_segments(states, bins.edges, false_segments * levels / len(called), random)
        if jitter:
            add_jitter(states, bins.opens_chromosome, float(jitter), new_stream(random))
        if fp or fn:
            add_uniform(states, float(fp), float(fn), new_stream(random))
        states[doubled] *= 2
    adata = AnnData(
        called[0] + called[1] if haplotypes else called[0],
        obs=pd.DataFrame(index=pd.Index(tree.cells)),
        var=var,
        layers=dict(zip(ALLELES, called, strict=True)) if haplotypes else None,
    )
    if n_libraries > 1:
        adata.obs["library"] = pd.Categorical.from_codes(library, [f"library{i + 1}" for i in range(n_libraries)])
    truth = tree.replace(events=_named(events[happened], bins))
    result = Result(tree=truth, obs={"doubled": doubled, "replicating": in_s_phase}, layers={"profile": profile})
    write_result(adata, TRUTH, result, tool="sim.copy_number", params=params)
    return adata


def human_bins(n_bins: int) -> pd.DataFrame:
    """A `var` of equal bins, shared among the autosomes by their lengths."""
    spare = n_bins - len(_LENGTHS)
    counts = 1 + np.diff(np.cumsum(_LENGTHS) * spare // _LENGTHS.sum(), prepend=0)
    width = max(1000, int(round(_LENGTHS.sum() * 1e6 / n_bins, -3)))
    start = np.concatenate([np.arange(count) for count in counts]) * width + 1
    chromosome = chromosome_column(np.repeat(np.arange(1, len(counts) + 1), counts))
    var = pd.DataFrame({"chr": chromosome, "start": start, "end": start + width - 1})
    return var.set_axis([region_name(*place) for place in var.itertuples(index=False)])


def _draw_events(
    nodes: Ints, bins: Bins, length: float, whole: float, doubling: float, random: np.random.Generator
) -> pd.DataFrame:
    n = len(nodes)
    centre = random.integers(len(bins), size=n)
    span = 1 + random.exponential(length / bins.widths[0], n).astype(int)
    is_whole = random.random(n) < whole
    is_doubling = random.random(n) < doubling
    chromosome = np.searchsorted(bins.edges, centre, side="right") - 1
    chromosome = np.where(is_whole, random.integers(len(bins.chromosomes), size=n), chromosome)
    low = bins.edges[chromosome]
    high = bins.edges[chromosome + 1]
    return pd.DataFrame(
        {
            "node": nodes,
            "allele": random.integers(2, size=n),
            "change": np.where(is_doubling, 0, random.choice([-1, 1], n)),
            "first": np.where(is_whole, low, np.maximum(centre - span // 2, low)),
            "stop": np.where(is_whole, high, np.minimum(centre - span // 2 + span, high)),
        }
    )


def _evolve(tree: Tree, events: pd.DataFrame, n_bins: int) -> tuple[list[Ints], np.ndarray]:
    """Both haplotypes of every cell, and whether each event found anything to act on."""
    # In the tree's order of cells, an event changes one rectangle.
    alleles = [np.ones((tree.n_cells, n_bins), np.int8) for _ in ALLELES]
    spans = tree.spans.tolist()
    happened = []
    for node, allele, change, first, stop in events.to_numpy().tolist():
        clade = slice(*spans[node])
        if change == 0:
            for states in alleles:
                states[clade] = np.minimum(2 * states[clade], _MOST_COPIES)
            happened.append(True)
            continue
        block = alleles[allele][clade, first:stop]
        # Ancestors come first, so all rows of the clade are still alike.
        open_to_change = (block[:1] > 0) & (block[:1] + change <= _MOST_COPIES)
        block += np.int8(change) * open_to_change
        happened.append(open_to_change.any())
    position = np.argsort(tree.cell_order)
    return [alleles.pop(0)[position] for _ in ALLELES], np.array(happened, bool)


def _named(events: pd.DataFrame, bins: Bins) -> pd.DataFrame:
    first = events["first"].to_numpy()
    last = events["stop"].to_numpy() - 1
    change = events["change"].to_numpy()
    table = pd.DataFrame(
        {
            "node": events["node"].to_numpy(),
            "kind": np.array(["loss", "doubling", "gain"], object)[change + 1],
            "chr": np.where(change, bins.chromosome[first], ""),
            "start": np.where(change, bins.start[first], -1),
            "end": np.where(change, bins.end[last], -1),
            "allele": np.where(change, np.array(ALLELES, object)[events["allele"].to_numpy()], ""),
            "change": change,
        }
    )
    rows = table[["chr", "start", "end", "allele", "change"]].itertuples(index=False)
    names = [f"{region_name(*place)}:{allele}{step:+d}" if step else "doubling" for *place, allele, step in rows]
    return table.assign(name=np.array(names, object))
