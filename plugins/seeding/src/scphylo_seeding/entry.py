"""The search for migrations as users call it."""

from collections import Counter
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import (
    NORMAL,
    InputError,
    Result,
    Tree,
    TreeLike,
    cell_groups,
    find_clones,
    generator,
    resolve_tree,
    tree_of_clones,
    warn,
    warn_of_batch_clones,
)
from scphylo_core.numerics.arrays import Ints
from scphylo_core.runtime.errors import check_between, check_count, examples
from scphylo_seeding.model import draw_histories, migrations_of, simplicity
from scphylo_seeding.presence import Clones, clones_present, present_at_sites

# With so many histories, a support has a standard error of 0.016 at most.
_N_DRAWS = 1000
_COLUMNS = {
    "seeding": ["clone", "source", "target", "support", "source_share", "target_share"],
    "routes": ["source", "target", "support", "n_migrations"],
    "history": ["node", "parent", "clone", "is_ancestor", "site"],
    "presence": ["node", "site", "share"],
}


def seeding(
    adata: AnnData,
    site: str,
    *,
    primary: str | Mapping[str, str],
    by: str | None = None,
    clones: str | None = None,
    tree: TreeLike = None,
    min_cells: int = 3,
    min_share: float = 0.05,
    rng: int | np.random.Generator | None = 0,
) -> Result:
    """Find the fewest migrations between sites that explain where the clones are, and a support for each route.

    A route leads from one site to another. Many histories are often equally short, and a route's support is the share
    of them that use it. The best history is the one among them with the fewest routes. Normal cells and likely
    doublets do not count.

    Parameters
    ----------
    adata
        The cells.
    site
        The column of `obs` with the site of each cell.
    primary
        The site in which the cancer arose; or one for each group of `by`.
    by
        The column of `obs` with the patients or mice, each of which is treated alone.
    clones
        The column of `obs` with the clones; by default `"clone"`, or else the only inferred ones. Labels that have no
        stored tree are joined into one by their copy numbers.
    tree
        A stored key, a Tree, an ete3 tree, Newick, or an AnnData with a tree, instead of `clones`. Each of its nodes
        that holds cells is a clone.
    min_cells, min_share
        A clone is present at a site if it has this many cells there, and this share of the site's cells.
    rng
        Seed or Generator for the histories that are drawn.

    Returns
    -------
    `None`, or the copy if `copy=True`. :func:`~scphylo.get.seeding` then gives the migrations,
    :func:`~scphylo.get.routes` all routes with their supports, and :func:`~scphylo.pl.seeding` draws both.

    Examples
    --------
    >>> adata = sp.datasets.tumour(n_cells=100)
    >>> sp.tl.clones(adata, tree="truth")
    >>> adata.obs["site"] = ["liver" if clone == "B" else "breast" for clone in adata.obs["clone"]]
    >>> sp.tl.seeding(adata, "site", primary="breast")
    >>> sp.get.routes(adata)[["source", "target"]].iloc[0].tolist()
    ['breast', 'liver']
    """
    check_count("min_cells", min_cells)
    check_between("min_share", min_share, 0, 1)
    if any(by in columns for columns in _COLUMNS.values()):
        raise InputError(f"`by` cannot be a column called {by!r}, as the result has one. Rename it.")
    random = generator(rng)
    clone_tree = _tumour_tree(adata, clones, tree)
    site_names, site_of_cell = _sites(adata, site)
    rows = adata.obs_names.get_indexer(clone_tree.cells)

    tables: dict[str, list[pd.DataFrame]] = {name: [] for name in _COLUMNS}
    primaries = []
    for group, is_member in cell_groups(adata, by):
        own_primary = _primary_of(group, primary, site_names, site)
        is_counted = is_member[rows] & (site_of_cell[rows] >= 0)
        counts = np.zeros((clone_tree.n_nodes, len(site_names)), int)
        np.add.at(counts, (clone_tree.cell_nodes[is_counted], site_of_cell[rows][is_counted]), 1)
        is_present = present_at_sites(counts, min_cells, min_share)
        _warn_of_unexplained_sites(group, site_names, counts, is_present)
        if not is_present.any():
            continue

        # A history cannot lead through the sites of other patients.
        sites = np.union1d(np.flatnonzero(is_present.any(axis=0)), [own_primary])
        present = clones_present(clone_tree, counts[:, sites], is_present[:, sites])
        own_tables = _histories(present, site_names[sites], int(np.searchsorted(sites, own_primary)), random)
        for name, table in own_tables.items():
            if by is not None:
                table.insert(0, by, group)
            tables[name].append(table)
        primaries.append(site_names[own_primary])
    if not primaries:
        raise InputError(
            "No clone is present at any site. Give a tree of clones, or lower `min_cells` and `min_share`."
        )
    return Result(tables={name: _stacked(parts) for name, parts in tables.items()}, uns={"sites": site_names})


def _tumour_tree(adata: AnnData, clones: str | None, tree: TreeLike) -> Tree:
    """The tree of the clones, with the tumour's single cells at their nodes."""
    if tree is not None:
        if clones is not None:
            raise InputError("Give only one of `clones` and `tree`. The nodes of a tree are its clones.")
        clone_tree = resolve_tree(adata, tree)
    else:
        clone_tree = tree_of_clones(adata, clones)
        warn_of_batch_clones(adata, clones)
        is_single = find_clones(adata, clones)[clone_tree.cells].notna().to_numpy()
        clone_tree = clone_tree.subset(clone_tree.cells[is_single])
    if clone_tree.names is None:
        return clone_tree
    # Normal cells are at every site, and did not travel there.
    return clone_tree.subset(clone_tree.cells[clone_tree.names[clone_tree.cell_nodes] != NORMAL])


def _sites(adata: AnnData, column: str) -> tuple[np.ndarray, Ints]:
    """The names of the sites, in order, and the number of each cell's site, or -1."""
    names = []
    site_of_cell = np.full(adata.n_obs, -1)
    for number, (name, is_there) in enumerate(cell_groups(adata, column)):
        names.append(str(name))
        site_of_cell[is_there] = number
    if len(names) < 2:
        raise InputError(
            f"Seeding needs two or more sites, but `obs[{column!r}]` has only {examples(names) or 'none'}."
        )
    return np.array(names, object), site_of_cell


def _primary_of(group: Hashable, primary: str | Mapping[str, str], site_names: np.ndarray, column: str) -> int:
    """The number of a group's primary site."""
    name: object = primary
    if isinstance(primary, Mapping):
        by_text = {str(key): value for key, value in primary.items()}
        if str(group) not in by_text:
            raise InputError(f"`primary` names no site for the group {group!r}. Give one for each value of `by`.")
        name = by_text[str(group)]
    if str(name) not in site_names:
        raise InputError(
            f"The primary site {name!r} is not in `obs[{column!r}]`, which has {examples(site_names, 20)}."
        )
    return list(site_names).index(str(name))


def _warn_of_unexplained_sites(group: Hashable, site_names: np.ndarray, counts: Ints, is_present: np.ndarray) -> None:
    """Warn of the sites where most cells are of clones that do not count as present."""
    is_unexplained = 2 * (counts * is_present).sum(axis=0) < counts.sum(axis=0)
    if is_unexplained.any():
        place = "" if group is None else f" of {group!r}"
        warn(
            f"Most cells at the sites {examples(site_names[is_unexplained], 10)}{place} are in clones that are too "
            "small to count, so migrations may be missed. Use larger clones, or lower `min_cells` and `min_share`."
        )


def _histories(
    clones: Clones, site_names: np.ndarray, primary: int, random: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """The tables of one patient: the best history with its migrations, all routes, and where the clones are."""
    drawn = draw_histories(clones.parent, clones.is_present, primary, _N_DRAWS, random)
    histories, n_drawn = np.unique(drawn, axis=0, return_counts=True)
    migrations = [migrations_of(clones.parent, clones.is_present, history) for history in histories]
    n_using: Counter[tuple[int, int]] = Counter()
    for own_migrations, n_times in zip(migrations, n_drawn.tolist(), strict=True):
        n_using.update(dict.fromkeys(((source, target) for _, source, target in own_migrations), n_times))
    best = min(range(len(histories)), key=lambda number: simplicity(migrations[number], primary))
    n_in_best = Counter((source, target) for _, source, target in migrations[best])

    rows: dict[str, list[tuple[object, ...]]] = {name: [] for name in _COLUMNS}
    for node, source, target in migrations[best]:
        support = n_using[source, target] / _N_DRAWS
        shares = clones.shares[node, [source, target]]
        rows["seeding"].append((clones.names[node], site_names[source], site_names[target], support, *shares))
    for (source, target), n_times in sorted(n_using.items()):
        rows["routes"].append((site_names[source], site_names[target], n_times / _N_DRAWS, n_in_best[source, target]))
    for node, own_site in enumerate(histories[best]):
        row = (node, clones.parent[node], clones.names[node], clones.is_ancestor[node], site_names[own_site])
        rows["history"].append(row)
    for node, own_site in np.argwhere(clones.is_present):
        rows["presence"].append((node, site_names[own_site], clones.shares[node, own_site]))
    return {name: pd.DataFrame(own_rows, columns=_COLUMNS[name]) for name, own_rows in rows.items()}


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The rows of all tables. An empty one has no types, and would make numbers into objects."""
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else tables[0]
