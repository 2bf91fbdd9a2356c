"""The distance back end: neighbour joining and its kin, as baselines."""

from scphylo_distance.entry import distance_tree
from scphylo_tl.plugin import Backend, hookimpl


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.distance_tree`."""
    return [Backend("distance_tree", distance_tree)]
