"""Genotypes, and what the branch posteriors of mutations imply."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_core.numerics.arrays import Floats
from scphylo_core.phylo import ordering
from scphylo_core.runtime.errors import InputError, MissingError, check_between, check_count
from scphylo_core.tree import Tree
from scphylo_data.inputs.genotypes import find_calls
from scphylo_data.storage.checks import one_of
from scphylo_data.storage.store import read_result

# The most mutations in a table of all pairs, which then has nine million rows.
_MOST_PAIRED = 3000


def genotypes(snvs: AnnData, key: str | None = None, *, layer: str | None = None) -> pd.DataFrame:
    """Genotypes, cells by variants: 0, 1, 2, and -1 for missing.

    Parameters
    ----------
    snvs
        Cells by variants.
    key
        Where a result with inferred genotypes was stored; by default, the observed calls are given. A variant
        that the result could not place, or a cell outside its tree, is missing.
    layer
        The layer with the calls, instead.

    Examples
    --------
    >>> snvs = sp.datasets.panel(40, n_sites=10)
    >>> sp.tl.siclonefit(snvs)
    >>> observed, denoised = sp.get.genotypes(snvs), sp.get.genotypes(snvs, "siclonefit")
    >>> int(denoised.min(axis=None))
    0
    """
    return pd.DataFrame(find_calls(snvs, one_of(key=key, layer=layer)), snvs.obs_names, snvs.var_names)


def region_copy_number(snvs: AnnData, key: str = "siclonefit") -> pd.DataFrame:
    """Each clone's copy number in each region of a panel, from the depths of its amplicons.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.siclonefit`, fitted to a file that has reads by region.
    key
        Where it was stored.

    Returns
    -------
    One row per `clone` and `region`, with its place, the measured `copies` and their `error`, and the whole `state`,
    which is -1 where the depth cannot tell. All are relative to the clone `reference`: the least mutated, which is
    taken to be normal.

    Examples
    --------
    >>> snvs = sp.io.read_snv("sample.dna.h5")  # doctest: +SKIP
    >>> sp.pp.filter_panel(snvs)  # doctest: +SKIP
    >>> sp.tl.siclonefit(snvs)  # doctest: +SKIP
    >>> sp.get.region_copy_number(snvs)  # doctest: +SKIP
    """
    stored = read_result(snvs, key)
    if "regions" not in stored.record["tables"]:
        raise MissingError(
            f"The result {key!r} has no copy numbers. They need the default preset of `sp.tl.siclonefit`, and reads by "
            "region: from Tapestri's .h5, or from `sp.io.read_snv(..., regions=...)`."
        )
    return stored.table("regions").set_index(["clone", "region"])


def doublings(snvs: AnnData, key: str = "place_snvs") -> pd.DataFrame:
    """When each doubling of the genome came, among the SNVs of its branch.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.place_snvs`, with copy numbers.
    key
        Where it was stored.

    Returns
    -------
    One row per doubled clade: its `node`, `n_cells` and `n_snvs`. Of the `n_telling` SNVs at sites with four copies or
    more, `share_before` are on several copies, and so came before the doubling.

    Examples
    --------
    >>> snvs, cn = sp.datasets.paired(100, n_snvs=200)
    >>> sp.tl.place_snvs(snvs, cn, refine=True)
    >>> timing = sp.get.doublings(snvs)
    """
    return read_result(snvs, key).table("doublings")


def credible_sets(snvs: AnnData, key: str = "mo", *, level: float = 0.95) -> pd.DataFrame:
    """For each mutation, the fewest branches whose posterior reaches `level`, the likeliest first.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.mo`.
    key
        Where it was stored.
    level
        The mass to reach.

    Returns
    -------
    One row per `mutation` and `node`, with its `probability` and the `cumulative` mass so far.

    Examples
    --------
    >>> snvs = sp.sim.mutations(20, n_mutations=5)
    >>> sp.tl.mo(snvs)
    >>> likely = sp.get.credible_sets(snvs, level=0.9)
    """
    check_between("level", level, 0, 1)
    _, names, chances = _placed(snvs, key)
    nodes = np.argsort(-chances, axis=1, kind="stable")
    ranked = np.take_along_axis(chances, nodes, axis=1)
    cumulative = ranked.cumsum(axis=1)
    row, rank = np.nonzero((cumulative - ranked < max(level - 1e-12, 1e-300)) & (ranked > 0))
    columns = {"node": nodes, "probability": ranked, "cumulative": cumulative}
    return pd.DataFrame({"mutation": names[row]} | {name: values[row, rank] for name, values in columns.items()})


def mutation_order(snvs: AnnData, key: str = "mo") -> pd.DataFrame:
    """For each ordered pair of mutations, the probabilities of how they lie on the tree.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.mo`. Subset it to the mutations of interest; at most 3,000.
    key
        Where it was stored.

    Returns
    -------
    The probability that `first` arose `before` `second`, on the `same` branch, `after` it, or on a
    `separate` lineage.

    Examples
    --------
    >>> snvs = sp.sim.mutations(20, n_mutations=5)
    >>> sp.tl.mo(snvs)
    >>> surest = sp.get.mutation_order(snvs).nlargest(3, "before")
    """
    tree, names, chances = _placed(snvs, key)
    if len(names) > _MOST_PAIRED:
        raise InputError(
            f"{len(names):,} mutations make too many pairs. Pass at most {_MOST_PAIRED:,}, as in `snvs[:, names]`."
        )
    first, second = np.nonzero(~np.eye(len(names), dtype=bool))
    relations = {name: matrix[first, second] for name, matrix in ordering.pair_relations(tree, chances).items()}
    return pd.DataFrame({"first": names[first], "second": names[second]} | relations)


def top_orders(snvs: AnnData, key: str = "mo", *, mass: float = 0.95, max_orders: int = 1000) -> pd.DataFrame:
    """The likeliest joint placements of all mutations, until they reach `mass` or number `max_orders`.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.mo`. Subset it to the mutations of interest.
    key
        Where it was stored.
    mass
        The mass to reach. With many uncertain mutations it is out of reach: look at the last `cumulative`.
    max_orders
        The most placements to list.

    Returns
    -------
    The node of each mutation (columns) in each placement, indexed by `rank`, `probability` and `cumulative`.

    Examples
    --------
    >>> snvs = sp.sim.mutations(20, n_mutations=5)
    >>> sp.tl.mo(snvs)
    >>> orders = sp.get.top_orders(snvs, mass=0.5)
    """
    check_between("mass", mass, 0, 1)
    check_count("max_orders", max_orders)
    _, names, chances = _placed(snvs, key)
    nodes, probabilities = ordering.top_placements(chances, mass, max_orders)
    levels = {"rank": np.arange(len(nodes)) + 1, "probability": probabilities, "cumulative": probabilities.cumsum()}
    return pd.DataFrame(nodes, pd.MultiIndex.from_frame(pd.DataFrame(levels)), names)


def _placed(snvs: AnnData, key: str) -> tuple[Tree, pd.Index, Floats]:
    """The tree, and the names and branch posteriors of the mutations that could be placed."""
    stored = read_result(snvs, key)
    chances = np.asarray(stored.get("varm", "posterior"))
    is_placed = ~np.isnan(chances[:, 0])
    return stored.tree(), snvs.var_names[is_placed], chances[is_placed]
