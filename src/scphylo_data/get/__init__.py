"""Reading data and results out of an AnnData."""

from scphylo_data.get._clones import ancestral_profiles, clone_profiles, clone_shares, clone_tree, co_clustering
from scphylo_data.get._diagnostics import diagnostics
from scphylo_data.get._matrices import copy_number, marker_table, markers, mismatches, posterior
from scphylo_data.get._reading import reading
from scphylo_data.get._removed import removed
from scphylo_data.get._trees import events, supports, tree, tree_samples
from scphylo_data.get._variants import (
    credible_sets,
    doublings,
    genotypes,
    mutation_order,
    region_copy_number,
    top_orders,
)

__all__ = [
    "ancestral_profiles",
    "clone_profiles",
    "clone_shares",
    "clone_tree",
    "co_clustering",
    "copy_number",
    "credible_sets",
    "diagnostics",
    "doublings",
    "events",
    "genotypes",
    "marker_table",
    "markers",
    "mismatches",
    "mutation_order",
    "posterior",
    "reading",
    "region_copy_number",
    "removed",
    "supports",
    "top_orders",
    "tree",
    "tree_samples",
]
