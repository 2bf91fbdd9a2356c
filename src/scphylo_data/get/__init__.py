"""Reading data and results out of an AnnData."""

from scphylo_data.get._clones import clone_profiles, clone_tree
from scphylo_data.get._diagnostics import diagnostics
from scphylo_data.get._matrices import copy_number, marker_table, markers, mismatches, posterior
from scphylo_data.get._removed import removed
from scphylo_data.get._trees import events, tree, tree_samples

__all__ = [
    "clone_profiles",
    "clone_tree",
    "copy_number",
    "diagnostics",
    "events",
    "marker_table",
    "markers",
    "mismatches",
    "posterior",
    "removed",
    "tree",
    "tree_samples",
]
