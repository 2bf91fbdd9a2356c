"""Copy-number histories with the fewest events, one chromosome at a time. `docs/history.md` has the method."""

from scphylo_core.phylo.fewest_events.distance import count_events, event_distance, shortest_script
from scphylo_core.phylo.fewest_events.lineage import Lineage, lineage_of
from scphylo_core.phylo.fewest_events.median import doubled_distance
from scphylo_core.phylo.fewest_events.regains import overrule_regains
from scphylo_core.phylo.fewest_events.search import fill_ancestors
from scphylo_core.phylo.fewest_events.strays import align_change_points

__all__ = [
    "Lineage",
    "align_change_points",
    "count_events",
    "doubled_distance",
    "event_distance",
    "fill_ancestors",
    "lineage_of",
    "overrule_regains",
    "shortest_script",
]
