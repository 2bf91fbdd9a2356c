"""Reading data and results out of an AnnData."""

from scphylo_api.get._clones import ancestral_profiles, clone_profiles, clone_shares, clone_tree, co_clustering
from scphylo_api.get._diagnostics import diagnostics
from scphylo_api.get._matrices import copy_number, marker_table, markers, mismatches, posterior
from scphylo_api.get._reading import reading
from scphylo_api.get._removed import removed
from scphylo_api.get._snvs import clone_snvs
from scphylo_api.get._study import clone_counts, clone_differences, fitness, routes, seeding
from scphylo_api.get._trees import events, supports, tree, tree_samples
from scphylo_api.get._variants import (
    credible_sets,
    doublings,
    genotypes,
    mutation_order,
    people,
    region_copy_number,
    top_orders,
)

__all__ = [
    "ancestral_profiles",
    "clone_counts",
    "clone_differences",
    "clone_profiles",
    "clone_shares",
    "clone_snvs",
    "clone_tree",
    "co_clustering",
    "copy_number",
    "credible_sets",
    "diagnostics",
    "doublings",
    "events",
    "fitness",
    "genotypes",
    "marker_table",
    "markers",
    "mismatches",
    "mutation_order",
    "people",
    "posterior",
    "reading",
    "region_copy_number",
    "removed",
    "routes",
    "seeding",
    "supports",
    "top_orders",
    "tree",
    "tree_samples",
]
