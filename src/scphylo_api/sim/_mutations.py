"""Point mutations on a tree: noisy calls as in the MO paper, and thin reads as DLP+ gives."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scphylo_api.sim._copy_number import TRUTH
from scphylo_api.sim._markers import branch_weights, node_below, with_violations
from scphylo_api.sim._trees import beta_splitting_tree, is_count
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.runtime.errors import InputError, check_between, check_choice, check_count
from scphylo_core.runtime.parallel import blocks
from scphylo_data.genome import chromosome_column
from scphylo_data.inputs.states import MISSING, find_states
from scphylo_data.inputs.trees import TreeLike, load_tree, resolve_tree
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result


def mutations(
    tree: TreeLike | int = 10,
    *,
    n_mutations: int | None = None,
    mean_length: float = 0.2,
    model: Literal["binary", "ternary"] = "binary",
    fp: float = 0.05,
    fn: float = 0.05,
    missing: float = 0.0,
    homozygous: float = 0.0,
    loss: float = 0.0,
    infinite_sites: float = 0.0,
    rng: Seed = 0,
) -> AnnData:
    """Simulate genotype calls, by the scenarios of the MO paper.

    Calls are drawn from its ternary error matrix. Binary data have each 2 turned into 1, so their real
    error rates are fp (1 + fn / 2) and fn / 2.

    Parameters
    ----------
    tree
        A Tree, an ete3 tree, Newick, or an AnnData with a tree; or the number of cells of a Yule tree.
    n_mutations
        This many mutations fall on branches in proportion to length. By default each branch gets one.
    mean_length
        The mean branch length of a tree that is drawn here.
    model
        Whether the calls keep the state 2.
    fp
        The rate alpha of false positives.
    fn
        The rate beta of dropout.
    missing
        The share of cells that each mutation is missing in.
    homozygous
        The probability that a mutation becomes homozygous below a random node of its clade.
    loss
        The probability that it is lost there.
    infinite_sites
        The probability that it also arises on a second branch.
    rng
        Seed or Generator.

    Returns
    -------
    Cells by mutations, with the calls in `X`. The result `"truth"` holds the tree with its events, the
    genotypes, and in `var["truth_branch"]` where each mutation arose.

    Examples
    --------
    >>> sp.sim.mutations(10).shape
    (10, 18)
    """
    params = dict(locals())
    check_choice("model", model, ("binary", "ternary"))
    check_count("n_mutations", 1 if n_mutations is None else n_mutations)
    for name in ("fn", "missing", "homozygous", "loss", "infinite_sites"):
        check_between(name, params[name], 0, 1)
    check_between("fp", fp, 0, 1 / (1 + fn / 2))
    check_between("mean_length", mean_length, 1e-300, np.inf)
    random = generator(rng)
    if not is_count(tree):
        tree = load_tree(tree)
    else:
        tree = beta_splitting_tree(tree, rng=random)
        tree = tree.replace(lengths=mean_length * np.asarray(tree.lengths))
    weights = branch_weights(tree)
    origin = np.flatnonzero((tree.parent >= 0) & (tree.sizes > 0))
    origin = origin if n_mutations is None else random.choice(tree.n_nodes, n_mutations, p=weights)
    names = pd.Index([f"mutation_{i}" for i in range(len(origin))])
    truth, events = with_violations(tree, origin, names, loss, infinite_sites, random, kind="snv")
    doubled = np.where(random.random(len(origin)) < homozygous, node_below(tree, origin, random), -1)

    errors = np.array([[1 - fp - fp * fn / 2, fp, fp * fn / 2], [fn / 2, 1 - fn, fn / 2], [0, 0, 1]]).cumsum(axis=1)
    calls = np.empty_like(truth)
    for part in blocks(len(origin), tree.n_cells):
        truth[:, part] <<= (doubled[part] >= 0) & tree.is_under(tree.cell_nodes[:, None], doubled[part])
        drawn = random.random(truth[:, part].shape)
        block = (drawn > errors[truth[:, part], 0]).astype(np.int8) + (drawn > errors[truth[:, part], 1])
        is_blank = random.permuted(
            np.broadcast_to(np.arange(tree.n_cells)[:, None] < round(missing * tree.n_cells), block.shape), axis=0
        )
        calls[:, part] = np.where(is_blank, MISSING, block if model == "ternary" else block > 0)
    adata = AnnData(
        calls,
        obs=pd.DataFrame(index=pd.Index(tree.cells)),
        var=pd.DataFrame({"pos": np.arange(len(names)) + 1}, index=names),
    )
    result = Result(tree=tree.replace(events=events), layers={"genotypes": truth}, var={"branch": origin})
    write_result(adata, TRUTH, result, tool="sim.mutations", params=params)
    return adata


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
    found = resolve_tree(cn, tree)
    states = find_states(cn, layer)
    clades = np.flatnonzero(
        (found.sizes >= max(1, clade_shares[0] * found.n_cells)) & (found.sizes <= clade_shares[1] * found.n_cells)
    )
    if not len(clades):
        raise InputError(
            f"No clade of the tree holds a share of the cells within {clade_shares}. Widen `clade_shares`."
        )
    origin = random.choice(clades, n_snvs)
    bins = states.bins
    where = np.sort(random.integers(len(bins), size=n_snvs))
    position = random.integers(bins.start[where], bins.end[where] + 1)
    copies = states.load()[cn.obs_names.get_indexer(found.cells)]
    truth = np.empty((found.n_cells, n_snvs), np.int8)
    alt = []
    total = []
    for part in blocks(n_snvs, found.n_cells):
        local = np.where(copies[:, where[part]] < 0, 2, copies[:, where[part]])
        truth[:, part] = found.is_under(found.cell_nodes[:, None], origin[part])
        reads = sparse.coo_matrix(random.poisson(depth / 2 * local).astype(np.int32))
        share = truth[:, part][reads.coords] / local[reads.coords]
        variant = random.binomial(reads.data, share * (1 - error) + (1 - share) * error).astype(np.int32)
        alt.append(sparse.coo_matrix((variant, reads.coords), reads.shape))
        total.append(reads)
    var = pd.DataFrame(
        {"chr": chromosome_column(bins.chromosome[where]), "pos": position}, index=[f"snv_{i}" for i in range(n_snvs)]
    )
    layers = {"alt": sparse.hstack(alt, format="csr"), "total": sparse.hstack(total, format="csr")}
    layers["alt"].eliminate_zeros()
    snvs = AnnData(obs=pd.DataFrame(index=pd.Index(found.cells)), var=var, layers=layers)
    events = pd.DataFrame(
        {
            "node": origin,
            "kind": "snv",
            "name": var.index,
            "chr": bins.chromosome[where],
            "start": position,
            "end": position,
        }
    )
    write_result(
        snvs,
        TRUTH,
        Result(tree=found.replace(events=events), layers={"genotypes": truth}),
        tool="sim.snv_reads",
        params=params,
    )
    return snvs
