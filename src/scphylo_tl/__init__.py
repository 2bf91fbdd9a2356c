"""The plugin host, and the tools that work on any tree. Back ends appear here under their names."""

from typing import Any

from scphylo_tl._history.ancestors import ancestral_profiles
from scphylo_tl._history.clones import clones
from scphylo_tl._history.grow import grow
from scphylo_tl._history.refine import refine_tree
from scphylo_tl._host.installation import check_installation as _check_installation
from scphylo_tl._host.registry import registry as _registry
from scphylo_tl._host.tools import backends
from scphylo_tl._host.tools import find_tool as _find_tool
from scphylo_tl._judging.balance import tree_balance
from scphylo_tl._judging.compare import compare_trees
from scphylo_tl._judging.fit import goodness_of_fit, mismatches
from scphylo_tl._judging.held_out import held_out_fit
from scphylo_tl._judging.placement import placement_errors
from scphylo_tl._judging.planning import length_power, smallest_clone
from scphylo_tl._judging.snv_checks import snv_support, vaf_classes

__all__ = [
    "ancestral_profiles",
    "backends",
    "clones",
    "compare_trees",
    "goodness_of_fit",
    "grow",
    "held_out_fit",
    "length_power",
    "mismatches",
    "placement_errors",
    "refine_tree",
    "smallest_clone",
    "snv_support",
    "tree_balance",
    "vaf_classes",
]

_registry.reserved["backend"] = {*__all__, "plugin", "testing"}
_check_installation()


def __getattr__(name: str) -> Any:
    return _find_tool(name)


def __dir__() -> list[str]:
    return sorted([*__all__, *_registry.names("backend")])
