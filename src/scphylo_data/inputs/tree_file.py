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
        nodes = (nexus if text.lstrip()[:6].upper() == "#NEXUS" else newick).parse(text)
        if len(nodes.parent) == 1 and not text.rstrip().endswith(";"):
            raise InputError("this is not a Newick tree, which has brackets and ends in a semicolon.")
        loci = {v: label for v, label in enumerate(nodes.label) if label and label.startswith(LOCUS)}
        inner = set(nodes.parent)
        is_sitka = any(v in inner or parse_bin_name(label) for v, label in loci.items())
        return _from_sitka(nodes, loci) if format == "sitka" or (format is None and is_sitka) else from_nodes(nodes)
    except InputError as error:
        raise source.error(str(error)) from None


def _from_sitka(nodes: newick.Nodes, loci: dict[int, str]) -> Tree:
    inner = set(nodes.parent)
    leaves = [v for v, label in enumerate(nodes.label) if label and v not in inner and v not in loci]
    # Some pipelines strip the prefix, and then `cell_7` is a name in its own right.
    prefix = CELL if all(str(nodes.label[v]).startswith(CELL) for v in leaves) else ""
    for node in leaves:
        nodes.label[node] = str(nodes.label[node]).removeprefix(prefix)
    for node in loci:
        nodes.label[node] = None
    tree = from_nodes(nodes)
    names = np.full(tree.n_nodes, "", object) if tree.names is None else tree.names.copy()
    names[list(loci)] = list(loci.values())
    events = pd.DataFrame(
        [(node, label.removeprefix(LOCUS), *(parse_bin_name(label) or ("", -1, -1))) for node, label in loci.items()],
        columns=["node", "name", "chr", "start", "end"],
    )
    return tree.replace(names=names, events=events.assign(chr=events["chr"].map(chromosome_name)))
