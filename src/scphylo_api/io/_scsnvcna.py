"""Reading the input files of the original SCsnvcna.

Beside the matrix of calls there are up to three tables, which have no header::

    tree                                             overlaps       reveal
    id  parent  edge  length  prevalence  is leaf    edge  SNV      node  cells
    0   -1      0     0       1           0          2     7        1     0;4;5
    1   0       1     0.3     0.6         1

An edge has the id of the node below it. A node's prevalence is the share of copy-number cells under it.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.io._snv import read_snv
from scphylo_core.numerics.arrays import Bools, Floats, Ints
from scphylo_core.phylo.prevalence import checked_prevalences, leaves_under
from scphylo_core.runtime.errors import InputError, examples
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_data.inputs.genotypes import find_calls
from scphylo_data.inputs.prevalence_tree import PrevalenceTree
from scphylo_data.text.source import Source
from scphylo_data.text.table import COMMENT_SIGNS, Row, raw_rows
from scphylo_data.text.tokens import BadFieldError, is_missing, number, text

_STARTS_WITH_ID = re.compile(r'\s*"?\d')
_SEPARATOR_AFTER_ID = re.compile(r'\s*"?[\w.]+"? *([\t,;|])')
_NUMBERS = re.compile(r"[-+\d.,;]+")


class _NodeLine(NamedTuple):
    """The fields of a node on one `line` of the tree's file, as text."""

    line: int
    id: str
    parent: str
    edge: str
    length: str
    prevalence: str
    leaf_mark: str
    label: str


class _Nodes(NamedTuple):
    """The `tree`, with its nodes named by their ids, and each node's `prevalence` and label."""

    tree: Tree
    prevalence: Floats
    labels: list[str]


def read_scsnvcna(
    matrix: PathLike, tree: PathLike, *, overlaps: PathLike | None = None, reveal: PathLike | None = None
) -> AnnData:
    """Read SNV calls and a copy-number tree from other cells, ready for :func:`~scphylo.tl.scsnvcna`.

    The tables need no header. Ids count from 0: a cell's is its row, and an SNV's its column.

    Parameters
    ----------
    matrix
        Cells by SNVs: 0, 1, and 3 for missing.
    tree
        A line per node: its id, its parent or -1, its edge, a length, the share of copy-number cells under it,
        1 for a leaf, and perhaps a name.
    overlaps
        A line per possible loss: an edge with a copy loss, and the SNV that it overlaps.
    reveal
        A line per node: its id, and the cells, joined by `;`, that must sit on a leaf under it. For a cell on
        several lines, the lower of nested nodes counts, and any of separate ones.

    Returns
    -------
    Cells by SNVs, named by their ids unless the matrix has names. The result `"cn_tree"` holds the tree, with its
    nodes named by their ids, the overlaps and the leaves allowed for each cell.

    Examples
    --------
    >>> snvs = sp.io.read_scsnvcna("D.tsv", "tree.tsv", overlaps="overlap.tsv")  # doctest: +SKIP
    """
    snvs = read_snv(matrix, cells="rows")
    # This refuses a file that has only read counts.
    find_calls(snvs)
    snvs.obs_names = _ids_if_unnamed(snvs.obs_names, "cell")
    snvs.var_names = _ids_if_unnamed(snvs.var_names, "site")

    nodes = _read_nodes(Source(tree))
    node_ids = pd.Index(nodes.tree.names)
    may_lose = _read_links(overlaps, node_ids, snvs.var_names, "SNV")
    is_revealed_under = _read_links(reveal, node_ids, snvs.obs_names, "cell")
    allowed_leaves = leaves_under(nodes.tree, is_revealed_under)
    PrevalenceTree(nodes.tree, nodes.prevalence, may_lose, allowed_leaves, nodes.labels).store(snvs)
    return snvs


def _ids_if_unnamed(names: pd.Index, prefix: str) -> pd.Index:
    """The ids from 0 in place of the names, such as `cell0` onwards, that a matrix without names was given."""
    ids = [str(i) for i in range(len(names))]
    is_unnamed = list(names) == [prefix + id for id in ids]
    return pd.Index(ids) if is_unnamed else names


def _rows(source: Source) -> Iterator[Row]:
    """The line and fields of each row, without comments, empty fields at the end, and a header."""
    is_first = True
    for line, raw_fields in raw_rows(source, _separator(source), source.first_sheet()):
        fields = [text(field) for field in raw_fields]
        while fields and not fields[-1]:
            fields.pop()
        if not fields or fields[0].startswith(COMMENT_SIGNS):
            continue
        is_header = is_first and not any(map(_NUMBERS.fullmatch, fields))
        is_first = False
        if not is_header:
            yield line, fields


def _separator(source: Source) -> str:
    """Whatever follows the first id, since other separators may occur inside fields."""
    if source.kind == "workbook":
        return ""
    first_row = next(filter(_STARTS_WITH_ID.match, source.lines()), "")
    match = _SEPARATOR_AFTER_ID.match(first_row)
    return match[1] if match else " "


def _id(field: str) -> str:
    """An id as text, also if a spreadsheet made it a decimal."""
    plain = field.strip().replace("\N{MINUS SIGN}", "-")
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", plain)


def _read_nodes(source: Source) -> _Nodes:
    """Read and check the tree's file."""
    nodes = [_node_line(source, line, fields) for line, fields in _rows(source)]
    if all(node.id.isdecimal() for node in nodes):
        nodes.sort(key=lambda node: int(node.id))
    ids = pd.Index([node.id for node in nodes])
    if ids.has_duplicates:
        repeat = nodes[ids.duplicated().argmax()]
        raise source.error(f"node {repeat.id!r} is listed twice. Keep one line for it.", repeat.line)

    parent = ids.get_indexer([_id(node.parent) for node in nodes])
    lengths = []
    prevalence = []
    is_marked_leaf = []
    for node, parent_index in zip(nodes, parent, strict=True):
        _check_ids(source, node, is_parent_listed=parent_index >= 0)
        try:
            lengths.append(number(node.length, decimal_comma=True))
            prevalence.append(number(node.prevalence, decimal_comma=True))
            is_marked_leaf.append(number(node.leaf_mark, decimal_comma=True) == 1)
        except BadFieldError as error:
            raise source.error(str(error), node.line) from None

    _check_is_a_tree(source, ids, parent)
    tree = Tree(parent, lengths=np.array(lengths), names=ids)
    _check_leaf_marks(source, nodes, np.array(is_marked_leaf), tree.is_leaf)
    try:
        return _Nodes(tree, checked_prevalences(tree, np.array(prevalence)), [node.label for node in nodes])
    except InputError as error:
        raise source.error(str(error)) from None


def _node_line(source: Source, line: int, fields: list[str]) -> _NodeLine:
    if len(fields) < 6:
        raise source.error(
            f"a node needs its id, parent, edge, length, prevalence and 1 or 0 for a leaf, but has {len(fields)} "
            "fields. For a Newick tree, pass it to `sp.tl.scsnvcna` as `tree=`.",
            line,
        )
    id, parent, edge, length, prevalence, leaf_mark, *words = fields
    return _NodeLine(
        line=line,
        id=_id(id),
        parent=parent,
        edge=edge,
        length=length,
        prevalence=prevalence,
        leaf_mark=leaf_mark,
        label=" ".join(words),
    )


def _check_ids(source: Source, node: _NodeLine, *, is_parent_listed: bool) -> None:
    """Refuse a node whose parent is unknown, or whose edge has another id than the node."""
    if not is_parent_listed and _id(node.parent) != "-1":
        raise source.error(
            f"the parent {node.parent!r} of node {node.id!r} is unknown. Give it a line of its own.", node.line
        )
    if _id(node.edge) != node.id:
        raise source.error(
            f"node {node.id!r} has the edge {node.edge!r}, but an edge has the id of the node below it.", node.line
        )


def _check_is_a_tree(source: Source, ids: pd.Index, parent: Ints) -> None:
    """Refuse parents that form a cycle, or that leave other than one root."""
    # Each round doubles the steps that every node has gone up (pointer jumping). Only in a cycle do they never end.
    ancestor = parent
    for _ in range(len(parent).bit_length()):
        ancestor = np.where(ancestor < 0, -1, ancestor[ancestor])
    if (ancestor >= 0).any():
        cycle = ids[np.unique(ancestor[ancestor >= 0])]
        raise source.error(
            f"the parents form a cycle through the nodes {examples(cycle, 6)}. Mend one of their parents."
        )
    roots = ids[parent < 0]
    if len(roots) != 1:
        raise source.error(f"one node must have the parent -1, but these do: {examples(roots) or 'none'}.")


def _check_leaf_marks(source: Source, nodes: list[_NodeLine], is_marked_leaf: Bools, is_leaf: Bools) -> None:
    is_wrong = is_marked_leaf != is_leaf
    if not is_wrong.any():
        return
    first = is_wrong.argmax()
    if is_marked_leaf[first]:
        problem = "is marked as a leaf, but has children"
    else:
        problem = "has no children, but is not marked as a leaf"
    node = nodes[first]
    raise source.error(f"node {node.id!r} {problem}. Mend the mark, or look for missing lines.", node.line)


def _read_links(path: PathLike | None, node_ids: pd.Index, names: pd.Index, what: str) -> Bools:
    """`names` by nodes: whether a line of the file lists the two together. `what` says whether they are cells or SNVs.

    The file gives each by its name or, where no name matches, by its position from 0.
    """
    links = np.zeros((len(names), len(node_ids)), bool)
    if path is None or _is_empty_file(Path(path).expanduser()):
        return links

    source = Source(path)
    row_of = {str(row): row for row in range(len(names))}
    row_of |= {name: row for row, name in enumerate(names)}
    for line, (node, *fields) in _rows(source):
        if _id(node) not in node_ids:
            raise source.error(f"node {node!r} is not in the tree, which has {examples(node_ids)}.", line)
        column = node_ids.get_loc(_id(node))
        # The entries may stand in one field, in several, or both.
        entries = ";".join(fields).split(";")
        for entry in map(_id, entries):
            if entry in row_of:
                links[row_of[entry], column] = True
            elif not is_missing(entry):
                raise source.error(
                    f"{what} {entry!r} is not in the matrix, whose ids run from 0 to {len(names) - 1}.", line
                )
    return links


def _is_empty_file(path: Path) -> bool:
    return path.is_file() and path.stat().st_size == 0
