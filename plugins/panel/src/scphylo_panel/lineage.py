"""The best history as a tree with named clones and a table of events, in the order of the AnnData."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import Tree, clone_names, find_regions, variant_events
from scphylo_core.numerics.arrays import Array, Bools, Floats, Ints
from scphylo_core.tree.reshape import keep_nodes, under_new_root
from scphylo_panel.copies import FEWEST_CELLS, Depths, copy_numbers, kind_of_loh
from scphylo_panel.history import History


@dataclass(frozen=True)
class Clones:
    """A tree whose first nodes are the clones, from the largest down, and the genotypes of all its nodes."""

    tree: Tree
    genotypes: Ints
    names: list[str]


def clone_tree(
    snvs: AnnData, history: History, labels: Ints, supports: Floats, is_loh: Bools, is_common: Bools
) -> Clones:
    """Branches without cells are cut. The root is the germline: it has the common variants that all cells have."""
    n_nodes = len(history)
    before = history.inherited
    after = history.genotypes
    node, site = np.nonzero(before != after)
    is_germline = (node == 0) & is_common[site]
    events = variant_events(snvs, node, supports[node, site], site)
    old = before[node, site]
    new = after[node, site]
    kinds = {"germline": is_germline, "snv": old == 0, "homozygous": new == 2, "loh": is_common[site]}
    events = events.assign(kind=np.select(list(kinds.values()), list(kinds), "snv_loss"), genotype=new)
    events["loh"] = is_loh[node, site]
    parent = history.parent
    genotypes = after
    if ((node == 0) & ~is_germline).any():
        parent = under_new_root(parent)
        genotypes = np.vstack([after, after[0] * is_common])
        events.loc[is_germline, "node"] = n_nodes
    somatic = events[~is_germline].groupby("node")
    nodes = np.arange(len(parent))
    tree = Tree(
        parent,
        snvs.obs_names,
        labels,
        lengths=somatic.size().reindex(nodes, fill_value=0) / snvs.n_vars,
        supports=somatic["support"].max().reindex(nodes),
        events=events,
    )
    tree = tree.replace(events=events[tree.sizes[events["node"]] > 0])
    sizes = np.bincount(labels, minlength=tree.n_nodes)
    kept = np.lexsort((genotypes.sum(axis=1), -sizes))
    kept = kept[tree.sizes[kept] > 0]
    names = clone_names(int(np.count_nonzero(sizes)))
    return Clones(keep_nodes(tree, kept).replace(names=names + [""] * (len(kept) - len(names))), genotypes[kept], names)


def with_depths(snvs: AnnData, clones: Clones, is_single: Bools) -> tuple[Tree, dict[str, pd.DataFrame]]:
    """The tree with the `mechanism` of each loss of heterozygosity, and the clones' copy numbers if known."""
    tree = clones.tree
    events = clones.tree.events
    regions = find_regions(snvs)
    events["mechanism"] = ""
    if regions is None:
        return tree.replace(events=events), {}
    depths = Depths.of(regions)
    region_of = (snvs.var["region"].astype(object) if "region" in snvs.var else pd.Series()).map(depths.pooled).dropna()
    for row, event in events[events["loh"] & events["name"].isin(region_of.index)].iterrows():
        clade = tree.is_under(tree.cell_nodes, event["node"])
        ratio, error = depths.ratios(clade & is_single, ~clade & is_single)
        column = depths.places.index.get_loc(region_of[event["name"]])
        events.loc[row, "mechanism"] = kind_of_loh(ratio[column], error[column])
    labels: Array = np.where(is_single, np.array(clones.names, object)[tree.cell_nodes], "")
    sizes = np.bincount(tree.cell_nodes[is_single], minlength=len(clones.names))
    n_events = tree.path_sums(np.bincount(events["node"], minlength=tree.n_nodes))[: len(sizes)]
    reference = clones.names[int(np.lexsort((-sizes, n_events, sizes < 3 * FEWEST_CELLS))[0])]
    is_male = bool((events["chr"].isin(["X", "Y"]) & (events["genotype"] == 2) & (events["kind"] == "snv")).any())
    table = copy_numbers(depths, labels, reference, is_male)
    return tree.replace(events=events), {"regions": table.assign(reference=reference)}
