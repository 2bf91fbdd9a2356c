"""Simulated data with a known truth."""

from scphylo_api.sim._clonal import clonal_snvs
from scphylo_api.sim._copy_number import copy_number
from scphylo_api.sim._markers import markers
from scphylo_api.sim._mutations import mutations
from scphylo_api.sim._read_counts import read_counts
from scphylo_api.sim._snv_reads import snv_reads
from scphylo_api.sim._trees import beta_splitting_tree, coalescent_tree
from scphylo_api.sim._unpaired import unpaired_snvs

__all__ = [
    "beta_splitting_tree",
    "clonal_snvs",
    "coalescent_tree",
    "copy_number",
    "markers",
    "mutations",
    "read_counts",
    "snv_reads",
    "unpaired_snvs",
]
