"""The distance back end: neighbour joining and related methods, as baselines."""

from scphylo.plugin import Backend, hookimpl
from scphylo_distance.entry import distance_tree


@hookimpl
def scphylo_backends() -> list[Backend]:
    """Offer `sp.tl.distance_tree`."""
    return [Backend("distance_tree", distance_tree)]
