"""The best history as one tree with named clones and a table of events."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo.plugin import Tree, clone_names, variant_events
from scphylo_core.numerics.arrays import Ints
from scphylo_core.tree.reshape import keep_nodes
from scphylo_panel.copies import CloneDepths
from scphylo_panel.history import HOMOZYGOUS, LOST, WILD, History
from scphylo_panel.inputs import Prepared
from scphylo_panel.prior import germline_events, loh_events
from scphylo_panel.summary import Found

# The `genotype` in the row of a region's event.
_NO_GENOTYPE = -1


@dataclass(frozen=True)
class Clones:
    """A tree whose first nodes are the clones, from the largest down.

    Attributes
    ----------
    names, nodes
        For each clone, its name and its node in the history.
    regions
        The clones' copy numbers; None if there are no depths.
    """

    tree: Tree
    names: list[str]
    nodes: Ints
    regions: pd.DataFrame | None


def name_clones(snvs: AnnData, data: Prepared, found: Found) -> Clones:
    """Make one tree of all people, cut off its branches without cells, and name the clones."""
    history = found.history
    sizes = np.bincount(found.labels, minlength=len(history))
    by_size = np.lexsort((np.count_nonzero(history.states, axis=1), -sizes))
    nodes = by_size[sizes[by_size] > 0]
    names = clone_names(len(nodes))

    events = _site_events(snvs, data, found)
    regions = None
    if len(data.depths.places):
        depths = CloneDepths(data, found)
        events["mechanism"] = depths.mechanisms(events)
        regions = depths.table(nodes, names)
        events = pd.concat([events, _region_events(data, found)], ignore_index=True)
    parent, events = _joined(history, events.drop(columns="site"))

    somatic = events[events["kind"] != "germline"].groupby("node")
    all_nodes = np.arange(len(parent))
    in_order = np.argsort(data.cells)
    tree = Tree(
        parent,
        snvs.obs_names[data.cells[in_order]],
        found.labels[in_order],
        lengths=somatic.size().reindex(all_nodes, fill_value=0) / snvs.n_vars,
        supports=somatic["support"].max().reindex(all_nodes),
        events=events,
    )
    tree = tree.replace(events=events[tree.sizes[events["node"]] > 0])
    ancestors = np.setdiff1d(np.flatnonzero(tree.sizes > 0), nodes)
    tree = keep_nodes(tree, np.append(nodes, ancestors)).replace(names=names + [""] * len(ancestors))
    return Clones(tree, names, nodes, regions)


def _site_events(snvs: AnnData, data: Prepared, found: Found) -> pd.DataFrame:
    """A row for each change of a genotype, by clone and then in the AnnData's order, with the model's `site`."""
    history = found.history
    layout = found.panel.layout
    site_of_variant = np.argsort(data.sites)
    node, variant = np.nonzero(history.is_event[:, site_of_variant])
    site = site_of_variant[variant]
    before = history.inherited[node, site]
    after = history.states[node, site]

    is_germline = germline_events(layout, history.parent, history.states)
    # The first that holds decides.
    kinds = {
        "germline": is_germline[node, site],
        "snv": before == WILD,
        "homozygous": after == HOMOZYGOUS,
        "loh": layout.is_common[site] | is_germline[history.founder[node], site],
    }
    return variant_events(snvs, node, found.supports[node, site], variant).assign(
        kind=np.select(list(kinds.values()), list(kinds), "snv_loss"),
        genotype=after,
        loh=loh_events(layout, history.parent, history.states)[node, site],
        mechanism="",
        site=site,
    )


def _region_events(data: Prepared, found: Found) -> pd.DataFrame:
    """A row for each deletion and gain. Two people who differ on X or Y differ in sex, which is no event."""
    history = found.history
    n_sites = found.panel.n_sites
    places = data.depths.places
    is_sex = history.is_founder[:, None] & places["chr"].isin(["X", "Y"]).to_numpy()
    node, region = np.nonzero(history.is_event[:, n_sites:] & ~is_sex)
    columns = {
        "node": node,
        "kind": np.where(history.states[node, n_sites + region] == LOST, "loss", "gain"),
        "name": places.index[region],
        **{name: places[name].to_numpy()[region] for name in ("chr", "start", "end")},
        "support": found.supports[node, n_sites + region],
        "genotype": np.full(len(node), _NO_GENOTYPE, np.int8),
        "loh": False,
        "mechanism": "",
    }
    return pd.DataFrame(columns)


def _joined(history: History, events: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """The parents and the events of one tree, in which each person's germline has a node of its own.

    A founder without somatic events is that node itself. Several people hang from a root without events.
    """
    parent = history.parent.tolist()
    events = events.copy()
    is_germline = events["kind"] == "germline"
    for founder in np.flatnonzero(history.is_founder).tolist():
        is_own = events["node"] == founder
        needs_root = history.is_founder.sum() == 1 or (is_own & is_germline).any()
        if needs_root and (is_own & ~is_germline).any():
            parent[founder] = len(parent)
            events.loc[is_own & is_germline, "node"] = len(parent)
            parent.append(-1)
    if parent.count(-1) > 1:
        root = len(parent)
        parent = [root if above < 0 else above for above in parent] + [-1]
    return np.array(parent), events
