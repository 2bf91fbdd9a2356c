"""Which events ete3 writes on the branches."""

from typing import NamedTuple

import numpy as np
from anndata import AnnData

from scphylo_api.get._names import GenesLike, with_names
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_pl._parts.events import Label, branch_labels, with_variant_labels

# Branches up to which labels of events stay legible.
_MOST_LABELLED = 40


class Naming(NamedTuple):
    """The arguments of `sp.pl.ete3` that concern events."""

    wanted: bool | None
    max_events: int
    genome: PathLike | None
    genes: GenesLike | None


def event_labels(tree: Tree, adata: AnnData, naming: Naming) -> dict[int, list[Label]]:
    """The lines on the largest clades, and on those that start with a doubling."""
    events = tree.events
    wanted = naming.wanted
    nodes = events["node"].unique()
    if wanted is None:
        # sitka's markers are many for each event, and their names say little.
        is_asked = naming.genome is not None or naming.genes is not None
        wanted = "marker" not in events and (len(nodes) <= _MOST_LABELLED or is_asked)
    largest = nodes[np.argsort(-tree.sizes[nodes], kind="stable")[:_MOST_LABELLED]]
    shown = events[(events["node"].isin(largest) | (events["kind"] == "wgd")) & wanted]
    shown = with_variant_labels(shown, adata)
    return branch_labels(with_names(shown, adata, naming.genome, naming.genes), naming.max_events)
