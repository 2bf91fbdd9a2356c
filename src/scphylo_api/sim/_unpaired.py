"""SNV cells and a copy-number tree from other cells of the same tumour."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.sim._copy_number import TRUTH
from scphylo_api.sim._markers import node_below
from scphylo_api.sim._trees import cell_names
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.phylo.prevalence import leaves_under
from scphylo_core.runtime.errors import InputError, check_between, check_count
from scphylo_core.tree import Tree
from scphylo_core.tree.reshape import keep_nodes
from scphylo_data.inputs.prevalence_tree import PrevalenceTree
from scphylo_data.inputs.states import MISSING
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result

# The least share of the cells in a clade whose sampling is biased; in a smaller one the bias would not show.
_LEAST_BIASED = 0.2


def unpaired_snvs(
    n_cells: int = 100,
    *,
    n_snvs: int = 100,
    n_leaves: int = 16,
    fp: float = 0.01,
    fn: float = 0.2,
    missing: float = 0.2,
    loss: float = 0.1,
    revealed: float = 0.1,
    splitting: float = 0.3,
    prevalence_noise: float = 0.05,
    bias: float = 0.0,
    multinomial: bool = False,
    silent_nodes: float = 0.0,
    missing_leaves: float = 0.0,
    bulk_samples: int | None = None,
    rng: Seed = 0,
) -> AnnData:
    """Simulate the input of :func:`~scphylo.tl.scsnvcna`, by the recipe of its paper.

    Parameters
    ----------
    n_cells
        The number of SNV cells.
    n_snvs
        The number of SNVs, which fall on branches in proportion to their lengths.
    n_leaves
        The clones of the true tree.
    fp
        The share of unmutated entries that are called mutated.
    fn
        The share of mutated entries that are not.
    missing
        The share of entries without a call.
    loss
        The number of SNVs that are lost, per branch. Half of the others get a copy loss that does not remove them.
    revealed
        The share of branches whose copy-number change shows in some of the SNV cells below.
    splitting
        A clone splits by Beta(1.5, 1 + `splitting`).
    prevalence_noise
        The standard deviation between a clone's shares of the two sets of cells.
    bias
        Experiment 11: one large clade's share of the SNV cells goes up or down by a fraction of this mean.
    multinomial
        Experiment 12: draw both sets of cells from the true shares, instead of adding normal noise.
    silent_nodes
        Experiment 13: the share of inner nodes whose children do not differ in copy number.
    missing_leaves
        Experiment 14: the share of clones, the small ones first, that the copy-number cells miss.
    bulk_samples
        Experiment 15: the copy-number tree joins this many bulk samples, each of one clone.
    rng
        Seed or Generator.

    Returns
    -------
    Cells by SNVs, as from :func:`~scphylo.io.read_scsnvcna`. Nodes are named by their ids in the result `"truth"`,
    which holds the true tree, the genotypes, and `var["truth_branch"]` and `var["truth_loss_branch"]`.

    Examples
    --------
    >>> sp.sim.unpaired_snvs(50, n_snvs=20).shape
    (50, 20)
    """
    params = dict(locals())
    for name in ("n_cells", "n_snvs", "n_leaves"):
        check_count(name, params[name])
    check_count("bulk_samples", 1 if bulk_samples is None else bulk_samples)
    for name in ("fp", "fn", "missing", "loss", "revealed", "prevalence_noise", "silent_nodes"):
        check_between(name, params[name], 0, 1)
    for name in ("bias", "missing_leaves"):
        check_between(name, params[name], 0, 0.99)
    check_between("splitting", splitting, 0, 1000)
    if bias and multinomial:
        raise InputError("`bias` and `multinomial` are different experiments. Choose one.")
    random = generator(rng)
    tree, shares = _split(n_leaves, splitting, random)
    seen = shares if multinomial else _perturbed(tree, shares, prevalence_noise, bias, random)
    sizes = random.multinomial(n_cells, seen) if multinomial else _apportion(seen, n_cells)
    leaf = random.permutation(np.repeat(np.arange(tree.n_nodes), sizes))
    gain = random.permutation(np.repeat(np.arange(tree.n_nodes), _apportion(np.asarray(tree.lengths), n_snvs)))

    lost_at = np.full(n_snvs, -1)
    below = node_below(tree, gain, random)
    losers = random.permutation(np.flatnonzero(below != gain))[: int(loss * tree.n_nodes)]
    lost_at[losers] = below[losers]
    overlap = np.where(
        (lost_at < 0) & (random.random(n_snvs) < 0.5), random.integers(tree.n_nodes, size=n_snvs), lost_at
    )
    truth = (tree.is_under(leaf[:, None], gain) & ~((lost_at >= 0) & tree.is_under(leaf[:, None], lost_at))).astype(
        np.int8
    )
    listed = np.zeros((n_cells, tree.n_nodes), bool)
    for node in random.permutation(tree.n_nodes)[: int(revealed * tree.n_nodes)]:
        cells = random.permutation(np.flatnonzero(tree.is_under(leaf, node)))
        listed[cells[: random.integers(1, max(1, n_cells // 2) + 1)], node] = True

    names = pd.Index([f"snv{i}" for i in range(n_snvs)])
    var = pd.DataFrame({"pos": np.arange(n_snvs) + 1}, index=names)
    snvs = AnnData(
        _observe(truth, fp, fn, missing, random), obs=pd.DataFrame(index=pd.Index(cell_names(n_cells))), var=var
    )
    sampled = random.multinomial(bulk_samples or n_cells, shares) if bulk_samples or multinomial else shares
    given, prevalence = _as_inferred(tree, sampled, silent_nodes, missing_leaves, bool(bulk_samples), random)
    kept = np.asarray(given.names, int)
    PrevalenceTree(given, prevalence, overlap[:, None] == kept, leaves_under(given, listed[:, kept])).store(snvs)
    events = pd.DataFrame(
        {"node": [*gain, *lost_at], "kind": np.repeat(["snv", "snv_loss"], n_snvs), "name": [*names, *names]}
    )
    result = Result(
        tree=tree.replace(cells=snvs.obs_names, cell_nodes=leaf, events=events.query("node >= 0")),
        layers={"genotypes": truth},
        var={"branch": gain, "loss_branch": lost_at},
    )
    write_result(snvs, TRUTH, result, tool="sim.unpaired_snvs", params=params)
    return snvs


def _split(n_leaves: int, splitting: float, random: np.random.Generator) -> tuple[Tree, Floats]:
    """A tree, and each node's own share of the cells, which only leaves have. Larger clones split more often."""
    parent = [-1]
    shares = np.append(1.0, np.zeros(2 * n_leaves - 2))
    for new in range(1, len(shares), 2):
        node = random.choice(len(shares), p=shares / shares.sum())
        left = random.beta(1.5, 1 + splitting)
        parent += [node, node]
        shares[[new, new + 1, node]] = shares[node] * np.array([left, 1 - left, 0])
    lengths = random.exponential(size=len(parent))
    return Tree(parent, lengths=lengths / lengths.sum(), names=map(str, range(len(parent)))), shares / shares.sum()


def _perturbed(tree: Tree, shares: Floats, noise: float, bias: float, random: np.random.Generator) -> Floats:
    seen = (shares + random.normal(0, noise, len(shares)) * (shares > 0)).clip(0)
    seen = seen / seen.sum() if seen.any() else shares
    sums = tree.subtree_sums(seen)
    large = np.flatnonzero((sums >= _LEAST_BIASED) & (sums < 1 - 1e-9))
    if bias and len(large):
        node = random.choice(large)
        new = min(1.0, sums[node] * (1 + random.choice([-1, 1]) * random.beta(10 * bias, 10 * (1 - bias))))
        seen = seen * np.where(
            tree.is_under(np.arange(len(seen)), node), new / sums[node], (1 - new) / (1 - sums[node])
        )
    return seen


def _apportion(shares: Floats, total: int) -> Ints:
    """Whole numbers in these proportions that add up to `total`."""
    return np.diff(np.rint(np.append(0, np.cumsum(shares)) / shares.sum() * total)).astype(int)


def _observe(truth: Ints, fp: float, fn: float, missing: float, random: np.random.Generator) -> Ints:
    def exactly(share: float, among: Bools) -> Ints:
        return random.choice(np.flatnonzero(among), round(share * among.sum()), replace=False)

    calls = truth.copy()
    calls.flat[exactly(missing, calls >= 0)] = MISSING
    false_positives = exactly(fp, calls == 0)
    false_negatives = exactly(fn, calls == 1)
    calls.flat[false_positives] = 1
    calls.flat[false_negatives] = 0
    return calls


def _as_inferred(
    tree: Tree, shares: Array, silent: float, missed: float, is_bulk: bool, random: np.random.Generator
) -> tuple[Tree, Floats]:
    """The tree that the copy-number cells give, and its prevalences."""
    shares = shares.astype(float)
    is_inner = tree.n_children > 0
    present = np.flatnonzero(shares)
    chances = 1 / shares[present] / (1 / shares[present]).sum()
    shares[random.choice(present, int(missed * len(present)), replace=False, p=chances)] = 0
    sums = tree.subtree_sums(shares)
    is_silent = np.isin(
        tree.parent, random.choice(np.flatnonzero(is_inner), round(silent * is_inner.sum()), replace=False)
    )
    is_kept = ~is_silent & (sums > 0 if missed or is_bulk else True)
    if is_bulk:
        n_sampled_children = np.bincount(tree.parent[(sums > 0) & (tree.parent >= 0)], minlength=tree.n_nodes)
        is_kept &= (n_sampled_children != 1) | (tree.parent < 0)
    # Cells of silent leaves that are left at an inner node need a leaf, and one of theirs stands for all.
    holder = tree.nearest_marked(is_kept)
    owners = np.arange(tree.n_nodes)
    is_open = np.isin(holder, holder[tree.parent[is_kept & (tree.parent >= 0)]]) & ~is_kept & (shares > 0)
    for node in np.unique(holder[is_open]):
        leaves = np.flatnonzero(is_open & (holder == node))
        is_kept[leaves[0]] = True
        owners[leaves] = leaves[0]
    kept = np.flatnonzero(is_kept)
    given = keep_nodes(tree, kept)
    own = np.bincount(tree.nearest_marked(is_kept)[owners], shares, tree.n_nodes)[kept]
    return given, given.subtree_sums(own) / own.sum()
