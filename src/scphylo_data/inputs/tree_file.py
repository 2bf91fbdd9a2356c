"""Reading Newick files, sitka's own dialect among them."""

from typing import Literal

import numpy as np
import pandas as pd

from scphylo_core.runtime.errors import InputError, check_choice
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree, newick, nexus
from scphylo_core.tree.rooted import from_nodes
from scphylo_data.genome import chromosome_name, parse_bin_name
from scphylo_data.text.source import Source

# The prefixes with which sitka labels cells and markers.
CELL = "cell_"
LOCUS = "locus_"


def read_tree(path: PathLike, *, format: Literal["newick", "sitka"] | None = None, encoding: str | None = None) -> Tree:
    """Read a tree from a Newick or NEXUS file of any depth, plain or compressed.

    Named leaves become cells. Numbers on inner nodes become supports, the last one of `95/100`, as do those
    in the comments of NHX, RAxML, BEAST and MrBayes. The `events` of NHX are kept. An underscore stays an underscore.

    Parameters
    ----------
    path
        The file.
    format
        In `"sitka"` files, nodes named `locus_...` are markers, even where they are leaves, and cells lose
        their prefix `cell_`. By default a file with such a node that names a place is taken for sitka's.
    encoding
        The encoding of the text.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("cells.nwk").write_text("((a,b),c);")
    >>> sp.io.read_tree("cells.nwk").n_cells
    3
    """
    check_choice("format", format, (None, "newick", "sitka"))
    source = Source(path, encoding)
    text = "".join(source.lines())
    try:
        nodes = _parse(text)
        if format == "sitka" or (format is None and _looks_like_sitka(nodes)):
            return _from_sitka(nodes)
        return from_nodes(nodes)
    except InputError as error:
        raise source.error(str(error)) from None


def _parse(text: str) -> newick.Nodes:
    """The nodes of the tree in a Newick or NEXUS text."""
    is_nexus = text.lstrip()[: len("#NEXUS")].upper() == "#NEXUS"
    nodes = nexus.parse(text) if is_nexus else newick.parse(text)
    # Any text without brackets would pass for a tree of one node.
    if len(nodes.parent) == 1 and not text.rstrip().endswith(";"):
        raise InputError("this is not a Newick tree, which has brackets and ends in a semicolon.")
    return nodes


def _locus_labels(nodes: newick.Nodes) -> dict[int, str]:
    """The labels that begin as those of sitka's markers do, by node."""
    return {node: label for node, label in enumerate(nodes.label) if label and label.startswith(LOCUS)}


def _looks_like_sitka(nodes: newick.Nodes) -> bool:
    """Whether a node labelled `locus_...` has children or names a place, so that it is hardly a cell."""
    inner_nodes = set(nodes.parent)
    return any(node in inner_nodes or parse_bin_name(label) for node, label in _locus_labels(nodes).items())


def _from_sitka(nodes: newick.Nodes) -> Tree:
    """The Tree of a sitka file, in which each marker is a named node with an event. Changes the labels of `nodes`."""
    loci = _locus_labels(nodes)
    not_cells = {*nodes.parent, *loci}
    cells = {node: label for node, label in enumerate(nodes.label) if label and node not in not_cells}

    # Some pipelines strip the prefix, and then `cell_7` is a name in its own right.
    if all(label.startswith(CELL) for label in cells.values()):
        for node, label in cells.items():
            nodes.label[node] = label.removeprefix(CELL)
    # A marker that is a leaf would become a cell if it kept its label.
    for node in loci:
        nodes.label[node] = None
    tree = from_nodes(nodes)

    names = np.full(tree.n_nodes, "", object) if tree.names is None else tree.names.copy()
    names[list(loci)] = list(loci.values())
    return tree.replace(names=names, events=_locus_events(loci))


def _locus_events(loci: dict[int, str]) -> pd.DataFrame:
    """One event for each marker, with the place that its label names; empty and -1 if it names none."""
    rows = []
    for node, label in loci.items():
        chromosome, start, end = parse_bin_name(label) or ("", -1, -1)
        rows.append((node, label.removeprefix(LOCUS), chromosome, start, end))
    events = pd.DataFrame(rows, columns=["node", "name", "chr", "start", "end"])
    return events.assign(chr=events["chr"].map(chromosome_name))
