"""Reading and writing files."""

from scphylo_api.io._bam import count_reads
from scphylo_api.io._cn import read_cn
from scphylo_api.io._metrics import add_metrics
from scphylo_api.io._scsnvcna import read_scsnvcna
from scphylo_api.io._sheet import add_samples
from scphylo_api.io._snv import read_snv
from scphylo_api.io._snv_reads import count_snvs
from scphylo_api.io._treedata import to_treedata
from scphylo_api.io._write import write_clones, write_events, write_markers, write_medicc2, write_tree
from scphylo_data.formats.bed import read_bed
from scphylo_data.formats.chisel import read_chisel, write_chisel
from scphylo_data.formats.genes import read_genes
from scphylo_data.inputs.tree_file import read_tree

__all__ = [
    "add_metrics",
    "add_samples",
    "count_reads",
    "count_snvs",
    "read_bed",
    "read_chisel",
    "read_cn",
    "read_genes",
    "read_scsnvcna",
    "read_snv",
    "read_tree",
    "to_treedata",
    "write_chisel",
    "write_clones",
    "write_events",
    "write_markers",
    "write_medicc2",
    "write_tree",
]
