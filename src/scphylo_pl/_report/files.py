"""What each file that a command writes beside the report holds."""

from collections.abc import Sequence
from pathlib import PurePath

_CONTENTS = {
    "counts.h5ad": "The reads that were counted in each cell and bin.",
    "snv_counts.h5ad": "The reads that were counted in each cell at each point mutation.",
    "tree.nwk": "The tree of the cells, in the Newick format that tree viewers open.",
    "events.csv": "What the method itself put on the tree's branches: variants, or for copy numbers the raw markers.",
    "tree_events.csv": "The gains, losses and doublings on every branch of the tree of cells.",
    "clones.csv": "Each cell's clone. A likely doublet is listed under the clone that it looks like.",
    "subclones.csv": "Each cell's subclone.",
    "clone_events.csv": "The gains, losses and doublings that lead to each clone, with their places and supports.",
    "clone_tree.png": "The picture of the clones' tree.",
    "clone_snvs.csv": "Each point mutation's branch, and the share of each clone's cells that have it.",
    "placed_snvs.h5ad": "The point mutations with their reads and their places on the tree.",
    "genotypes.csv": "Each cell's inferred genotype: 0 without the variant, 1 with it, 2 if homozygous, -1 if unknown.",
    "removed.csv": "What the filter removed, and why.",
    "regions.csv": "Each clone's copy number in each region of the panel.",
    "people.csv": "Each person's share of each sample.",
    "clone_shares.csv": "Each clone's share of each sample.",
    "clone_shares.png": "The picture of those shares.",
    "ploidy.png": "The ploidy and the quality of every cell, including those that were removed.",
    "heatmap.png": "The picture of all cells beside their tree.",
    "report.html": "This page.",
}
_MAIN_FILE = "The data with all results and every setting, for further work in scphylo or scanpy."


def describe_files(files: Sequence[str]) -> dict[str, str]:
    """Return what each file holds, by its name. That is empty for a file which no command writes."""
    names = [PurePath(file).name for file in files]
    return {name: _CONTENTS.get(name, _MAIN_FILE if name.endswith(".h5ad") else "") for name in names}
