"""What placed SNVs say of the clones of the same cells."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.get._keys import find_result
from scphylo_api.get._names import GenesLike, variant_genes
from scphylo_core.numerics.arrays import Array, Ints
from scphylo_core.runtime.errors import InputError, examples
from scphylo_core.tree import Tree
from scphylo_data.genome import Bins
from scphylo_data.inputs.genotypes import find_counts, variant_places
from scphylo_data.inputs.states import MISSING
from scphylo_data.inputs.trees import stored_tree
from scphylo_data.storage.palette import NORMAL
from scphylo_data.storage.store import Stored
from scphylo_methods.clones.comparing import clone_medians
from scphylo_methods.clones.finding import tree_of_clones
from scphylo_methods.clones.shares import find_clones
from scphylo_methods.snvs.branches import snvs_on_clone_tree
from scphylo_methods.snvs.copies import molecules_of_carriers, mutated_copies


def clone_snvs(
    snvs: AnnData, cn: AnnData, *, key: str | None = None, clones: str | None = None, genes: GenesLike | None = None
) -> pd.DataFrame:
    """Each SNV's cancer-cell fraction, and its mutated copies, in each clone.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.place_snvs`.
    cn
        The copy numbers of the same cells, with their clones.
    key
        Where the placement was stored; by default `"place_snvs"`, or else the only one.
    clones
        The column of `cn.obs` with the clones; by default `"clone"`, or else the only inferred ones.
    genes
        Name the genes of each SNV, from a BED, GTF or GFF3 file, or from a table of :func:`~scphylo.io.read_genes`.

    Returns
    -------
    One row for each `snv` and each `clone` that has cells in the placement.

    `branch`
        The clones below the SNV's branch of the clone tree, parted by commas. It is empty if it lies on none.
    `tumour_ccf`, `ccf`
        The expected share of the cells that have the SNV: among all clones but `normal`, and in this clone.
    `alt`, `total`
        The clone's variant reads, and all its reads.
    `copies`
        The clone's median copy number at the site; -1 if that is not known.
    `mutated_copies`, `probability`
        The likeliest number of copies that have the SNV in those cells that do, and the probability of that number.
        They are missing if less than half a cell is expected to have it, or if `copies` is not known.

    Examples
    --------
    >>> snvs, cn = sp.datasets.paired(100, n_snvs=50)
    >>> sp.tl.clones(cn, tree="truth")
    >>> sp.tl.place_snvs(snvs, cn, tree="truth")
    >>> ccf = sp.get.clone_snvs(snvs, cn).pivot(index="snv", columns="clone", values="ccf")
    """
    placement = _placement(snvs, key)
    placed = stored_tree(placement)
    p_mutated = placement.get("layers", "posterior")
    labels = find_clones(cn, clones).reindex(snvs.obs_names).where(snvs.obs_names.isin(placed.cells))
    if labels.isna().all():
        raise _no_shared_cell(placed, cn.obs_names)
    labels = labels.cat.remove_unused_categories()
    is_tumour = (labels.notna() & (labels != NORMAL)).to_numpy()

    clone_tree = tree_of_clones(cn, clones)
    gains = snvs_on_clone_tree(placed, clone_tree).query("kind == 'snv'")
    branches = gains.set_index("name")["node"].reindex(snvs.var_names, fill_value=-1).to_numpy(int)
    of_snvs = pd.DataFrame({"snv": snvs.var_names, "branch": _branch_names(clone_tree)[branches]})
    if genes is not None:
        of_snvs["genes"] = variant_genes(snvs, genes)
    of_snvs["tumour_ccf"] = p_mutated[is_tumour].mean(axis=0) if is_tumour.any() else np.nan

    alt, total = (counts.tocsr() for counts in find_counts(snvs))
    medians = clone_medians(cn, clones)
    site_bins = Bins.from_var(cn.var).locate(*variant_places(snvs))
    tables = []
    for clone in labels.cat.categories:
        rows = np.flatnonzero(labels == clone)
        own = np.nan_to_num(p_mutated[rows])
        copies = np.where(site_bins >= 0, medians.loc[clone].to_numpy()[site_bins], MISSING)
        is_told = (own.sum(axis=0) >= 0.5) & (copies >= 0)
        molecules = molecules_of_carriers(alt[rows], total[rows], own)
        n_mutated, probability = mutated_copies(*molecules, np.where(is_told, copies, 0), branches)
        table = of_snvs.assign(
            ccf=p_mutated[rows].mean(axis=0),
            alt=alt[rows].sum(axis=0),
            total=total[rows].sum(axis=0),
            copies=copies,
            mutated_copies=pd.Series(n_mutated, dtype="Int64").where(is_told),
            probability=np.where(is_told, probability, np.nan),
        )
        table.insert(1, "clone", str(clone))
        tables.append(table)
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def snv_events(snvs: AnnData, clone_tree: Tree) -> pd.DataFrame:
    """The gains and losses of the placed SNVs, as events on the branches of a tree of the same cells' clones."""
    placed = stored_tree(_placement(snvs, None))
    if not pd.Index(placed.cells).isin(clone_tree.cells).any():
        raise _no_shared_cell(placed, clone_tree.cells)
    return snvs_on_clone_tree(placed, clone_tree)


def _placement(snvs: AnnData, key: str | None) -> Stored:
    """The result that has SNVs on a tree, and each cell's probability of having them."""
    return find_result(
        snvs,
        key,
        usual_key="place_snvs",
        has_part=lambda stored: "tree" in stored.record and stored.has("layers", "posterior"),
        part="placement of SNVs",
        cure="Run `sp.tl.place_snvs` first.",
    )


def _no_shared_cell(placed: Tree, cells: pd.Index | Array) -> InputError:
    return InputError(
        f"No cell of the SNVs' tree has a clone. Its cells are named like {examples(placed.cells)}, and those with "
        f"copy numbers like {examples(cells)}. Give the same cells, under the same names."
    )


def _branch_names(clone_tree: Tree) -> Array:
    """For each node, the joined names of the clones at or below it; and last an empty name, for the node -1."""
    names = np.asarray(clone_tree.names)
    clone_nodes: Ints = np.unique(clone_tree.cell_nodes)
    below = (names[clone_nodes[clone_tree.is_under(clone_nodes, node)]] for node in range(clone_tree.n_nodes))
    return np.array([*(", ".join(sorted(own)) for own in below), ""], object)
