"""Plots. Those of plugins appear here under their names."""

from typing import Any

from scphylo_pl._alleles import alleles, rdr_baf
from scphylo_pl._clone_shares import clone_shares
from scphylo_pl._clone_tree import clone_tree
from scphylo_pl._ete3 import ete3
from scphylo_pl._fit import fit, mismatches, traces
from scphylo_pl._genotypes import co_clustering, genotypes
from scphylo_pl._heatmap import heatmap
from scphylo_pl._markers import markers
from scphylo_pl._mutations import mutation_order, mutation_posterior, mutation_tree
from scphylo_pl._profile import profile
from scphylo_pl._served import find_plot as _find_plot
from scphylo_pl._snvs import snvs
from scphylo_pl._tree import tree
from scphylo_tl.plugin._registry import registry as _registry

__all__ = [
    "alleles",
    "clone_shares",
    "clone_tree",
    "co_clustering",
    "ete3",
    "fit",
    "genotypes",
    "heatmap",
    "markers",
    "mismatches",
    "mutation_order",
    "mutation_posterior",
    "mutation_tree",
    "profile",
    "rdr_baf",
    "snvs",
    "traces",
    "tree",
]
_registry.reserved["plot"] = set(__all__)


def __getattr__(name: str) -> Any:
    return _find_plot(name)


def __dir__() -> list[str]:
    return sorted([*__all__, *_registry.names("plot")])
