"""Simulated data with a known truth."""

from scphylo_data.sim._clonal import clonal_snvs
from scphylo_data.sim._copy_number import copy_number
from scphylo_data.sim._markers import markers
from scphylo_data.sim._read_counts import read_counts
from scphylo_data.sim._trees import beta_splitting_tree, coalescent_tree
from scphylo_data.sim._unpaired import unpaired_snvs
from scphylo_data.sim._variants import mutations, snv_reads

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
