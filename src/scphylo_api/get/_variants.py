"""Genotypes, and what the branch posteriors of mutations imply."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.get._keys import find_result, has_table
from scphylo_api.get._names import GenesLike, with_names
from scphylo_core.numerics.arrays import Floats
from scphylo_core.phylo import ordering
from scphylo_core.runtime.errors import InputError, MissingError, check_between, check_count
from scphylo_core.tree import Tree
from scphylo_data.inputs.genotypes import find_calls
from scphylo_data.storage.checks import one_of

# The most mutations in a table of all pairs, which then has nine million rows.
_MAX_PAIRED = 3000
# A mass that falls short of the level by no more than this error of rounding has reached it.
_MASS_TOLERANCE = 1e-12


class _Placements(NamedTuple):
    """The mutations that a result placed on its tree, with `probabilities` as those mutations by nodes."""

    tree: Tree
    names: pd.Index
    probabilities: Floats


def genotypes(snvs: AnnData, key: str | None = None, *, layer: str | None = None) -> pd.DataFrame:
    """Genotypes, cells by variants: 0, 1, 2, and -1 for missing.

    Parameters
    ----------
    snvs
        Cells by variants.
    key
        Where a result with inferred genotypes was stored, such as that of :func:`~scphylo.tl.panel_tree` or
        :func:`~scphylo.tl.siclonefit`. By default, the observed calls are given. A variant that the result could not
        place, or a cell outside its tree, is missing.
    layer
        The layer with the calls, instead.

    Examples
    --------
    >>> snvs = sp.datasets.panel(40, n_sites=10)
    >>> sp.tl.siclonefit(snvs)
    >>> observed = sp.get.genotypes(snvs)
    >>> denoised = sp.get.genotypes(snvs, "siclonefit")
    >>> int(denoised.min(axis=None))
    0
    """
    calls = find_calls(snvs, one_of(key=key, layer=layer))
    return pd.DataFrame(calls, index=snvs.obs_names, columns=snvs.var_names)


def region_copy_number(snvs: AnnData, key: str | None = None, *, genes: GenesLike | None = None) -> pd.DataFrame:
    """Each clone's copy number in each region of a panel, from the depths of its amplicons.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.panel_tree`, or of the default preset of :func:`~scphylo.tl.siclonefit`,
        fitted to a file that has reads by region.
    key
        Where it was stored; by default `"siclonefit"`, or else the only result with such copy numbers.
    genes
        Name the genes in each region, from a BED, GTF or GFF3 file, or from a table of :func:`~scphylo.io.read_genes`.

    Returns
    -------
    One row per `clone` and `region`, with its place, the measured `copies` and their `error`, and the whole `state`,
    which is -1 where the depth cannot tell. All are relative to the clone `reference`: the least mutated, which is
    taken to be normal. `genes` is added on request.

    Examples
    --------
    >>> snvs = sp.io.read_snv("sample.dna.h5")  # doctest: +SKIP
    >>> sp.pp.filter_panel(snvs)  # doctest: +SKIP
    >>> sp.tl.panel_tree(snvs)  # doctest: +SKIP
    >>> sp.get.region_copy_number(snvs)  # doctest: +SKIP
    """
    cure = (
        "They need `sp.tl.panel_tree` or the default preset of `sp.tl.siclonefit`, and reads by region: from "
        "Tapestri's .h5, or from `sp.io.read_snv(..., regions=...)`."
    )
    has_regions = has_table("regions")
    stored = find_result(
        snvs, key, usual_key="siclonefit", has_part=has_regions, part="table of regions' copy numbers", cure=cure
    )
    if not has_regions(stored):
        raise MissingError(f"The result {stored.key!r} has no copy numbers. {cure}")
    table = stored.table("regions")
    if genes is not None:
        named = with_names(table.assign(name=table["region"]), snvs, None, genes)
        table = table.assign(genes=named["genes"])
    return table.set_index(["clone", "region"])


def people(snvs: AnnData, key: str | None = None) -> pd.DataFrame:
    """The people whose cells are in each sample, with their shares.

    A sample holds the cells of several people after a transplant, or if it was pooled. They are told apart by their
    germline variants, and numbered from the one with the most cells down. `obs[key + "_person"]` has each cell's.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.panel_tree`, or of the default preset of :func:`~scphylo.tl.siclonefit`.
    key
        Where it was stored; by default `"siclonefit"`, or else the only result with a table of people.

    Returns
    -------
    One row per `sample` and `person`, with the `n_cells` that bear the person's label, and the person's `share` of the
    sample, which counts both cells of a doublet. The sample's name is empty if the cells have none. The table describes
    the cells that were fitted, and is not recomputed for a subset.

    Examples
    --------
    >>> snvs = sp.datasets.panel(40, n_sites=10)
    >>> sp.tl.panel_tree(snvs)
    >>> sp.get.people(snvs)["n_cells"].to_dict()
    {('', 'person 1'): 40}
    """
    cure = (
        "Run `sp.tl.panel_tree` or the default preset of `sp.tl.siclonefit`. If an earlier release stored the result, "
        "run it again, since that release did not tell people apart."
    )
    has_people = has_table("people")
    stored = find_result(snvs, key, usual_key="siclonefit", has_part=has_people, part="table of people", cure=cure)
    if not has_people(stored):
        raise MissingError(f"The result {stored.key!r} has no table of people. {cure}")
    return stored.table("people").set_index(["sample", "person"])


def doublings(snvs: AnnData, key: str | None = None) -> pd.DataFrame:
    """When each doubling of the genome came, among the SNVs of its branch.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.place_snvs`, with copy numbers.
    key
        Where it was stored; by default `"place_snvs"`, or else the only result that timed doublings.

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
    cure = "Run `sp.tl.place_snvs` with copy numbers first."
    stored = find_result(
        snvs, key, usual_key="place_snvs", has_part=has_table("doublings"), part="table of doublings", cure=cure
    )
    return stored.table("doublings")


def credible_sets(snvs: AnnData, key: str | None = None, *, level: float = 0.95) -> pd.DataFrame:
    """For each mutation, the fewest branches whose posterior reaches `level`, the likeliest first.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.mo`.
    key
        Where it was stored; by default `"mo"`, or else the only result with a posterior over branches.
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
    placements = _find_placements(snvs, key)
    ranked_nodes = np.argsort(-placements.probabilities, axis=1, kind="stable")
    probabilities = np.take_along_axis(placements.probabilities, ranked_nodes, axis=1)
    cumulative = probabilities.cumsum(axis=1)

    # A branch is needed while the likelier ones fall short. The target stays above 0, so the likeliest always is.
    target = max(level - _MASS_TOLERANCE, 1e-300)
    mass_before = cumulative - probabilities
    is_needed = (mass_before < target) & (probabilities > 0)
    mutation, rank = np.nonzero(is_needed)
    return pd.DataFrame(
        {
            "mutation": placements.names[mutation],
            "node": ranked_nodes[mutation, rank],
            "probability": probabilities[mutation, rank],
            "cumulative": cumulative[mutation, rank],
        }
    )


def mutation_order(snvs: AnnData, key: str | None = None) -> pd.DataFrame:
    """For each ordered pair of mutations, the probabilities of how they lie on the tree.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.mo`. Subset it to the mutations of interest; at most 3,000.
    key
        Where it was stored; by default `"mo"`, or else the only result with a posterior over branches.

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
    placements = _find_placements(snvs, key)
    names = placements.names
    if len(names) > _MAX_PAIRED:
        raise InputError(
            f"{len(names):,} mutations make too many pairs. Pass at most {_MAX_PAIRED:,}, as in `snvs[:, names]`."
        )

    first, second = np.nonzero(~np.eye(len(names), dtype=bool))
    columns = {"first": names[first], "second": names[second]}
    for relation, matrix in ordering.pair_relations(placements.tree, placements.probabilities).items():
        columns[relation] = matrix[first, second]
    return pd.DataFrame(columns)


def top_orders(snvs: AnnData, key: str | None = None, *, mass: float = 0.95, max_orders: int = 1000) -> pd.DataFrame:
    """The likeliest joint placements of all mutations, until they reach `mass` or number `max_orders`.

    Parameters
    ----------
    snvs
        Holds the result of :func:`~scphylo.tl.mo`. Subset it to the mutations of interest.
    key
        Where it was stored; by default `"mo"`, or else the only result with a posterior over branches.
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
    placements = _find_placements(snvs, key)
    nodes, probabilities = ordering.top_placements(placements.probabilities, mass, max_orders)
    ranks = np.arange(len(nodes)) + 1
    levels = pd.DataFrame({"rank": ranks, "probability": probabilities, "cumulative": probabilities.cumsum()})
    return pd.DataFrame(nodes, index=pd.MultiIndex.from_frame(levels), columns=placements.names)


def _find_placements(snvs: AnnData, key: str | None) -> _Placements:
    """The tree of a result, and the branch posteriors of those mutations that could be placed on it."""
    stored = find_result(
        snvs,
        key,
        usual_key="mo",
        has_part=lambda result: result.has("varm", "posterior"),
        part="posterior over branches",
        cure="Run `sp.tl.mo` first.",
    )
    probabilities = np.asarray(stored.get("varm", "posterior"))
    # The row of a mutation that could not be placed is all NaN.
    is_placed = ~np.isnan(probabilities[:, 0])
    return _Placements(stored.tree(), snvs.var_names[is_placed], probabilities[is_placed])
