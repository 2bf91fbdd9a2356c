"""Scores of trees, clones and sequencing designs. Each returns its result, and stores nothing."""

from scphylo_tl._planning import length_power, smallest_clone
from scphylo_tl.metrics._balance import tree_balance
from scphylo_tl.metrics._compare import compare_trees
from scphylo_tl.metrics._fit import goodness_of_fit
from scphylo_tl.metrics._held_out import held_out_fit
from scphylo_tl.metrics._placement import placement_errors
from scphylo_tl.metrics._snv_checks import snv_support, vaf_classes

__all__ = [
    "compare_trees",
    "goodness_of_fit",
    "held_out_fit",
    "length_power",
    "placement_errors",
    "smallest_clone",
    "snv_support",
    "tree_balance",
    "vaf_classes",
]
