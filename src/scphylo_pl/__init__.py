"""Plots. Those of plugins appear here under their names."""

from typing import Any

from scphylo_pl._copy_number.alleles import alleles, rdr_baf
from scphylo_pl._copy_number.calls import ploidy, scales
from scphylo_pl._copy_number.heatmap import heatmap
from scphylo_pl._copy_number.markers import markers
from scphylo_pl._copy_number.profile import profile
from scphylo_pl._diagnostics.fit import fit, mismatches
from scphylo_pl._diagnostics.traces import traces
from scphylo_pl._ete3 import ete3
from scphylo_pl._explore.entry import explore
from scphylo_pl._parts.genome_view import genome_x
from scphylo_pl._parts.parts import parts
from scphylo_pl._report.entry import report
from scphylo_pl._served import find_plot as _find_plot
from scphylo_pl._studies.fish import fish
from scphylo_pl._studies.fitness import fitness
from scphylo_pl._studies.seeding import seeding
from scphylo_pl._trees.clone_shares import clone_shares
from scphylo_pl._trees.clone_tree import clone_tree
from scphylo_pl._trees.tree import tree
from scphylo_pl._variants.genotypes import co_clustering, genotypes
from scphylo_pl._variants.mutations import mutation_order, mutation_posterior, mutation_tree
from scphylo_pl._variants.snvs import snvs
from scphylo_tl._host.registry import registry as _registry

__all__ = [
    "alleles",
    "clone_shares",
    "clone_tree",
    "co_clustering",
    "ete3",
    "explore",
    "fish",
    "fit",
    "fitness",
    "genome_x",
    "genotypes",
    "heatmap",
    "markers",
    "mismatches",
    "mutation_order",
    "mutation_posterior",
    "mutation_tree",
    "parts",
    "ploidy",
    "profile",
    "rdr_baf",
    "report",
    "scales",
    "seeding",
    "snvs",
    "traces",
    "tree",
]
_registry.reserved["plot"] = set(__all__)


def __getattr__(name: str) -> Any:
    return _find_plot(name)


def __dir__() -> list[str]:
    return sorted([*__all__, *_registry.names("plot")])
