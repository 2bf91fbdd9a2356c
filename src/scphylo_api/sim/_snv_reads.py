"""Thin reads of point mutations in a copy-number tumour, as DLP+ gives."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_api.sim._traits import is_below_event
from scphylo_api.sim._truth import TRUTH, empty_obs
from scphylo_core.numerics.arrays import Ints
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import InputError, check_between, check_count
from scphylo_core.runtime.parallel import blocks
from scphylo_core.tree import Tree
from scphylo_data.genome import chromosome_column
from scphylo_data.inputs.states import find_states
from scphylo_data.inputs.trees import TreeLike, resolve_tree
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result

# The copy number at which a site has the given depth, and which a bin without a state is taken to have.
_DIPLOID = 2


def snv_reads(
    cn: AnnData,
    *,
    tree: TreeLike = TRUTH,
    n_snvs: int = 200,
    depth: float = 0.1,
    clade_shares: tuple[float, float] = (0.1, 0.9),
    error: float = 0.002,
    layer: str | None = None,
    rng: Seed = 0,
) -> AnnData:
    """Simulate thin read counts of SNVs on the clades of a copy-number tumour.

    Each SNV lies in a random bin, on one copy of it, so its share of a cell's reads follows the copy number.

    Parameters
    ----------
    cn
        Cells by bins.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree: the true one.
    n_snvs
        The number of SNVs.
    depth
        The mean number of reads per cell and site at two copies.
    clade_shares
        SNVs fall evenly on the clades that hold between these shares of the cells.
    error
        The probability that a read shows the other allele.
    layer
        The layer with the states; by default `"state"`, a caller's result, or `X`.
    rng
        Seed or Generator.

    Returns
    -------
    Cells by SNVs, with the sparse layers `alt` and `total`. The result `"truth"` holds the tree and the genotypes.

    Examples
    --------
    >>> sp.sim.snv_reads(sp.datasets.tumour(100), n_snvs=30).shape
    (100, 30)
    """
    params = {"n_snvs": n_snvs, "depth": depth, "clade_shares": clade_shares, "error": error, "rng": rng}
    check_count("n_snvs", n_snvs)
    check_between("depth", depth, 0, 1e6)
    check_between("error", error, 0, 1)
    random = generator(rng)
    true_tree = resolve_tree(cn, tree)
    states = find_states(cn, layer)
    bins = states.bins

    gain_nodes = random.choice(_clades_within(true_tree, clade_shares), n_snvs)
    snv_bins = np.sort(random.integers(len(bins), size=n_snvs))
    positions = random.integers(bins.start[snv_bins], bins.end[snv_bins] + 1)
    chromosomes = bins.chromosome[snv_bins]

    cell_states = states.load()[cn.obs_names.get_indexer(true_tree.cells)]
    genotypes = np.empty((true_tree.n_cells, n_snvs), np.int8)
    alt_blocks = []
    total_blocks = []
    for columns in blocks(n_snvs, true_tree.n_cells):
        genotypes[:, columns] = is_below_event(true_tree, true_tree.cell_nodes, gain_nodes[columns])
        copies = cell_states[:, snv_bins[columns]]
        alt, total = _draw_reads(genotypes[:, columns], copies, random, depth=depth, error=error)
        alt_blocks.append(alt)
        total_blocks.append(total)
    layers = {"alt": sparse.hstack(alt_blocks, format="csr"), "total": sparse.hstack(total_blocks, format="csr")}
    layers["alt"].eliminate_zeros()

    names = [f"snv_{number}" for number in range(n_snvs)]
    var = pd.DataFrame({"chr": chromosome_column(chromosomes), "pos": positions}, index=names)
    snvs = AnnData(obs=empty_obs(true_tree.cells), var=var, layers=layers)
    events = pd.DataFrame(
        {"node": gain_nodes, "kind": "snv", "name": var.index, "chr": chromosomes, "start": positions, "end": positions}
    )
    result = Result(tree=true_tree.replace(events=events), layers={"genotypes": genotypes})
    write_result(snvs, TRUTH, result, tool="sim.snv_reads", params=params)
    return snvs


def _clades_within(tree: Tree, clade_shares: tuple[float, float]) -> Ints:
    """The nodes that have cells below them, and whose share of all cells is within the given range."""
    smallest_share, largest_share = clade_shares
    is_large_enough = tree.sizes >= max(1, smallest_share * tree.n_cells)
    is_small_enough = tree.sizes <= largest_share * tree.n_cells
    clades = np.flatnonzero(is_large_enough & is_small_enough)
    if not len(clades):
        raise InputError(
            f"No clade of the tree holds a share of the cells within {clade_shares}. Widen `clade_shares`."
        )
    return clades


def _draw_reads(
    genotypes: Ints, copies: Ints, random: np.random.Generator, *, depth: float, error: float
) -> tuple[sparse.coo_matrix, sparse.coo_matrix]:
    """The variant reads and all reads, from the mutated copies and all copies. Each of the four is cells by SNVs."""
    copies = np.where(copies < 0, _DIPLOID, copies)
    total = sparse.coo_matrix(random.poisson(depth / _DIPLOID * copies).astype(np.int32))

    # Most entries have no read, so the variant reads are drawn only for those that do.
    entries = total.coords
    allele_fraction = genotypes[entries] / copies[entries]
    variant_probability = allele_fraction * (1 - error) + (1 - allele_fraction) * error
    n_variant = random.binomial(total.data, variant_probability).astype(np.int32)
    return sparse.coo_matrix((n_variant, entries), total.shape), total
