"""The plugin host, and the tools that work on any tree. Back ends appear here under their names."""

from typing import Any

from scphylo_tl._host.installation import check_installation as _check_installation
from scphylo_tl._host.registry import registry as _registry
from scphylo_tl._host.tools import backends
from scphylo_tl._host.tools import find_tool as _find_tool
from scphylo_tl._tree_tools.ancestors import ancestral_profiles
from scphylo_tl._tree_tools.clones import clones
from scphylo_tl._tree_tools.grow import grow
from scphylo_tl._tree_tools.mismatches import mismatches
from scphylo_tl._tree_tools.refine import refine_tree
from scphylo_tl.metrics import (
    compare_trees,
    goodness_of_fit,
    held_out_fit,
    length_power,
    placement_errors,
    smallest_clone,
    snv_support,
    tree_balance,
    vaf_classes,
)

# The functions of `sp.metrics` were released under `sp.tl`, so they stay here too.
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

_registry.reserved["backend"] = {*__all__, "metrics", "plugin", "testing"}
_check_installation()


def __getattr__(name: str) -> Any:
    return _find_tool(name)


def __dir__() -> list[str]:
    return sorted([*__all__, *_registry.names("backend")])
