"""SNV cells and a copy-number tree from other cells of the same tumour."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.sim._inferred_tree import infer_clone_tree
from scphylo_api.sim._traits import carries_trait, draw_node_below
from scphylo_api.sim._truth import NOWHERE, TRUTH, cell_names, empty_obs, numbered_sites, snv_events
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.numerics.rng import Seed, generator
from scphylo_core.phylo.prevalence import leaves_under
from scphylo_core.runtime.errors import InputError, check_between, check_count
from scphylo_core.tree import Tree
from scphylo_data.inputs.prevalence_tree import PrevalenceTree
from scphylo_data.inputs.states import MISSING
from scphylo_data.storage.result import Result
from scphylo_data.storage.store import write_result

# The least share of the cells in a clade whose sampling is biased; in a smaller one the bias would not show.
_MIN_BIASED_SHARE = 0.2
# A clade with a larger share holds all cells, but for the error of rounding, so its share cannot be biased.
_MAX_BIASED_SHARE = 1 - 1e-9
# The sum of the two parameters of the Beta distribution of that bias.
_BIAS_CONCENTRATION = 10
# The share of the SNVs that are not lost, but that lie under a copy loss all the same.
_HARMLESS_OVERLAP_SHARE = 0.5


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
    if bulk_samples is not None:
        check_count("bulk_samples", bulk_samples)
    for name in ("fp", "fn", "missing", "loss", "revealed", "prevalence_noise", "silent_nodes"):
        check_between(name, params[name], 0, 1)
    for name in ("bias", "missing_leaves"):
        check_between(name, params[name], 0, 0.99)
    check_between("splitting", splitting, 0, 1000)
    if bias and multinomial:
        raise InputError("`bias` and `multinomial` are different experiments. Choose one.")
    random = generator(rng)

    # The true tree, and the SNV cells on it.
    tree, clone_shares = _draw_tree(n_leaves, splitting, random)
    cells_per_node: Ints
    if multinomial:
        cells_per_node = random.multinomial(n_cells, clone_shares)
    else:
        noisy_shares = _with_noise(clone_shares, prevalence_noise, random)
        cells_per_node = _apportion(_with_bias(tree, noisy_shares, bias, random), n_cells)
    cell_nodes = _shuffled_nodes(cells_per_node, random)

    # The SNVs, their losses, and what is observed of them.
    snvs_per_node = _apportion(np.asarray(tree.lengths), n_snvs)
    gain_nodes = _shuffled_nodes(snvs_per_node, random)
    loss_nodes = _draw_loss_nodes(tree, gain_nodes, int(loss * tree.n_nodes), random)
    copy_loss_nodes = _draw_copy_loss_nodes(tree, loss_nodes, random)
    shows_change = _draw_revealed_changes(tree, cell_nodes, int(revealed * tree.n_nodes), random)
    genotypes = carries_trait(tree, cell_nodes, gain_nodes, loss_nodes).astype(np.int8)
    calls = _observe(genotypes, random, fp=fp, fn=fn, missing=missing)
    names = pd.Index([f"snv{number}" for number in range(n_snvs)])
    snvs = AnnData(calls, obs=empty_obs(cell_names(n_cells)), var=numbered_sites(names))

    # The tree that the copy-number cells give.
    is_bulk = bulk_samples is not None
    is_sampled = is_bulk or multinomial
    abundances = random.multinomial(bulk_samples or n_cells, clone_shares) if is_sampled else clone_shares
    inferred_tree, prevalence = infer_clone_tree(
        tree, abundances, random, silent_nodes=silent_nodes, missing_leaves=missing_leaves, is_bulk=is_bulk
    )
    true_ids = np.asarray(inferred_tree.names, int)
    PrevalenceTree(
        tree=inferred_tree,
        prevalence=prevalence,
        overlaps=copy_loss_nodes[:, None] == true_ids,
        allowed=leaves_under(inferred_tree, shows_change[:, true_ids]),
    ).store(snvs)

    events = snv_events(names, gain_nodes, loss_nodes)
    result = Result(
        tree=tree.replace(cells=snvs.obs_names, cell_nodes=cell_nodes, events=events),
        layers={"genotypes": genotypes},
        var={"branch": gain_nodes, "loss_branch": loss_nodes},
    )
    write_result(snvs, TRUTH, result, tool="sim.unpaired_snvs", params=params)
    return snvs


def _draw_tree(n_leaves: int, splitting: float, random: np.random.Generator) -> tuple[Tree, Floats]:
    """A binary tree, and each node's own share of the cells, which only leaves have. Larger clones split more often.

    The lengths add up to 1, and each node is named by its id.
    """
    n_nodes = 2 * n_leaves - 1
    parent = [-1]
    shares = np.zeros(n_nodes)
    shares[0] = 1
    for left_child in range(1, n_nodes, 2):
        node = random.choice(n_nodes, p=shares / shares.sum())
        left_fraction = random.beta(1.5, 1 + splitting)
        parent += [node, node]
        shares[left_child] = shares[node] * left_fraction
        shares[left_child + 1] = shares[node] * (1 - left_fraction)
        shares[node] = 0

    lengths = random.exponential(size=n_nodes)
    tree = Tree(parent, lengths=lengths / lengths.sum(), names=[str(node) for node in range(n_nodes)])
    return tree, shares / shares.sum()


def _with_noise(shares: Floats, spread: float, random: np.random.Generator) -> Floats:
    """Each node's share of the cells, with normal noise on those that have any. They still add up to 1."""
    noise = random.normal(0, spread, len(shares))
    noisy = np.where(shares > 0, shares + noise, 0).clip(0)
    return noisy / noisy.sum() if noisy.any() else shares


def _with_bias(tree: Tree, shares: Floats, bias: float, random: np.random.Generator) -> Floats:
    """Each node's share of the cells, after one large clade has grown or shrunk by a fraction with the mean `bias`."""
    clade_shares = tree.subtree_sums(shares)
    large_clades = np.flatnonzero((clade_shares >= _MIN_BIASED_SHARE) & (clade_shares < _MAX_BIASED_SHARE))
    if not bias or not len(large_clades):
        return shares

    clade = random.choice(large_clades)
    direction = random.choice([-1, 1])
    fraction = random.beta(_BIAS_CONCENTRATION * bias, _BIAS_CONCENTRATION * (1 - bias))
    old_share = clade_shares[clade]
    new_share = min(1.0, old_share * (1 + direction * fraction))
    is_inside = tree.is_under(np.arange(tree.n_nodes), clade)
    return shares * np.where(is_inside, new_share / old_share, (1 - new_share) / (1 - old_share))


def _apportion(shares: Floats, total: int) -> Ints:
    """Whole numbers in these proportions that add up to `total`."""
    running_shares = np.append(0, np.cumsum(shares)) / shares.sum()
    return np.diff(np.rint(running_shares * total)).astype(int)


def _shuffled_nodes(counts: Ints, random: np.random.Generator) -> Ints:
    """The id of each node as many times as its count says, in random order."""
    return random.permutation(np.repeat(np.arange(len(counts)), counts))


def _draw_loss_nodes(tree: Tree, gain_nodes: Ints, n_losses: int, random: np.random.Generator) -> Ints:
    """The node at which each SNV is lost, or `NOWHERE`. Up to `n_losses` are lost, each strictly below its gain."""
    candidates = draw_node_below(tree, gain_nodes, random)
    losable_snvs = np.flatnonzero(candidates != gain_nodes)
    lost_snvs = random.permutation(losable_snvs)[:n_losses]
    loss_nodes = np.full(len(gain_nodes), NOWHERE)
    loss_nodes[lost_snvs] = candidates[lost_snvs]
    return loss_nodes


def _draw_copy_loss_nodes(tree: Tree, loss_nodes: Ints, random: np.random.Generator) -> Ints:
    """For each SNV, the node whose branch has a copy loss over it, or `NOWHERE`. A lost SNV always has one."""
    n_snvs = len(loss_nodes)
    has_harmless_loss = (loss_nodes == NOWHERE) & (random.random(n_snvs) < _HARMLESS_OVERLAP_SHARE)
    random_nodes = random.integers(tree.n_nodes, size=n_snvs)
    return np.where(has_harmless_loss, random_nodes, loss_nodes)


def _draw_revealed_changes(tree: Tree, cell_nodes: Ints, n_revealed: int, random: np.random.Generator) -> Bools:
    """Cells by nodes: whether the SNV cell shows the copy-number change of that branch. `n_revealed` branches show."""
    n_cells = len(cell_nodes)
    most_showing = max(1, n_cells // 2)
    shows_change = np.zeros((n_cells, tree.n_nodes), bool)
    for node in random.permutation(tree.n_nodes)[:n_revealed]:
        cells_below = random.permutation(np.flatnonzero(tree.is_under(cell_nodes, node)))
        n_showing = random.integers(1, most_showing + 1)
        shows_change[cells_below[:n_showing], node] = True
    return shows_change


def _observe(genotypes: Ints, random: np.random.Generator, *, fp: float, fn: float, missing: float) -> Ints:
    """Binary calls, cells by SNVs, with exactly the given shares of missing entries and of each error in the rest."""

    def draw_entries(share: float, is_eligible: Bools) -> Ints:
        """The flat positions of that share of the eligible entries."""
        return random.choice(np.flatnonzero(is_eligible), round(share * is_eligible.sum()), replace=False)

    calls = genotypes.copy()
    calls.flat[draw_entries(missing, calls >= 0)] = MISSING
    false_positives = draw_entries(fp, calls == 0)
    false_negatives = draw_entries(fn, calls == 1)
    calls.flat[false_positives] = 1
    calls.flat[false_negatives] = 0
    return calls
