"""Reading the input files of the original SCsnvcna."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

from scphylo_api.io._snv import read_snv
from scphylo_core.numerics.arrays import Bools, Floats
from scphylo_core.phylo.prevalence import checked_prevalences, leaves_under
from scphylo_core.runtime.errors import InputError, examples
from scphylo_core.runtime.files import PathLike
from scphylo_core.tree import Tree
from scphylo_data.inputs.genotypes import find_calls
from scphylo_data.inputs.prevalence_tree import PrevalenceTree
from scphylo_data.text.source import Source
from scphylo_data.text.table import raw_rows
from scphylo_data.text.tokens import BadFieldError, is_missing, number, text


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
    find_calls(snvs)
    if list(snvs.obs_names) == [f"cell{i}" for i in range(snvs.n_obs)]:
        snvs.obs_names = list(map(str, range(snvs.n_obs)))
    if list(snvs.var_names) == [f"site{i}" for i in range(snvs.n_vars)]:
        snvs.var_names = list(map(str, range(snvs.n_vars)))
    found, prevalence, labels = _read_nodes(Source(tree))
    nodes = pd.Index(found.names)
    may_lose = _read_links(overlaps, nodes, snvs.var_names, "SNV")
    listed = _read_links(reveal, nodes, snvs.obs_names, "cell")
    PrevalenceTree(found, prevalence, may_lose, leaves_under(found, listed), labels).store(snvs)
    return snvs


def _rows(source: Source) -> Iterator[tuple[int, list[str]]]:
    """The line and fields of each row, without comments, empty fields at the end, and a header."""
    sheet = None
    sep = ""
    if source.kind == "workbook":
        with source.workbook() as book:
            sheet = book.sheetnames[0]
    else:
        sample = next((line for line in source.lines() if re.match(r'\s*"?\d', line)), "")
        # The separator is whatever follows the first id; others may occur inside fields.
        follows = re.match(r'\s*"?[\w.]+"? *([\t,;|])', sample)
        sep = follows[1] if follows else " "
    has_begun = False
    for line, raw in raw_rows(source, sep, sheet):
        fields = list(map(text, raw))
        while fields and not fields[-1]:
            fields.pop()
        if fields and not fields[0].startswith(("#", "```")):
            if has_begun or any(re.fullmatch(r"[-+\d.,;]+", field) for field in fields):
                yield line, fields
            has_begun = True


def _id(field: str) -> str:
    """An id as text, also if a spreadsheet made it a decimal."""
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", field.strip().replace("\u2212", "-"))


def _read_nodes(source: Source) -> tuple[Tree, Floats, list[str]]:
    rows = list(_rows(source))
    for line, fields in rows:
        if len(fields) < 6:
            raise source.error(
                f"a node needs its id, parent, edge, length, prevalence and 1 or 0 for a leaf, but has {len(fields)} "
                "fields. For a Newick tree, pass it to `sp.tl.scsnvcna` as `tree=`.",
                line,
            )
    if all(_id(fields[0]).isdecimal() for _, fields in rows):
        rows.sort(key=lambda row: int(_id(row[1][0])))
    ids = pd.Index([_id(fields[0]) for _, fields in rows])
    if ids.has_duplicates:
        twice = ids.duplicated().argmax()
        raise source.error(f"node {ids[twice]!r} is listed twice. Keep one line for it.", rows[twice][0])
    parent = ids.get_indexer([_id(fields[1]) for _, fields in rows])
    numbers = []
    for (line, fields), node, above in zip(rows, ids, parent, strict=True):
        if above < 0 and _id(fields[1]) != "-1":
            raise source.error(
                f"the parent {fields[1]!r} of node {node!r} is unknown. Give it a line of its own.", line
            )
        if _id(fields[2]) != node:
            raise source.error(
                f"node {node!r} has the edge {fields[2]!r}, but an edge has the id of the node below it.", line
            )
        try:
            numbers.append([number(field, True) for field in fields[3:6]])
        except BadFieldError as error:
            raise source.error(str(error), line) from None
    _check_shape(source, ids, parent)
    lengths, prevalence, is_leaf = np.array(numbers).T
    found = Tree(parent, lengths=lengths, names=ids)
    if (wrong := (is_leaf == 1) != found.is_leaf).any():
        node = wrong.argmax()
        problem = (
            "is marked as a leaf, but has children"
            if is_leaf[node] == 1
            else "has no children, but is not marked as a leaf"
        )
        raise source.error(f"node {ids[node]!r} {problem}. Mend the mark, or look for missing lines.", rows[node][0])
    try:
        return found, checked_prevalences(found, prevalence), [" ".join(fields[6:]) for _, fields in rows]
    except InputError as error:
        raise source.error(str(error)) from None


def _check_shape(source: Source, ids: pd.Index, parent: np.ndarray) -> None:
    ancestor = parent
    for _ in range(len(parent).bit_length()):
        ancestor = np.where(ancestor < 0, -1, ancestor[ancestor])
    if (ancestor >= 0).any():
        cycle = ids[np.unique(ancestor[ancestor >= 0])]
        raise source.error(
            f"the parents form a cycle through the nodes {examples(cycle, 6)}. Mend one of their parents."
        )
    if (parent < 0).sum() != 1:
        raise source.error(f"one node must have the parent -1, but these do: {examples(ids[parent < 0]) or 'none'}.")


def _read_links(path: PathLike | None, nodes: pd.Index, names: pd.Index, what: str) -> Bools:
    """`names` by nodes: which the file lists together. Names go before positions."""
    links = np.zeros((len(names), len(nodes)), bool)

    if path is None or (Path(path).expanduser().is_file() and not Path(path).expanduser().stat().st_size):
        return links
    source = Source(path)
    position = {str(i): i for i in range(len(names))} | {name: i for i, name in enumerate(names)}
    for line, (node, *fields) in _rows(source):
        if _id(node) not in nodes:
            raise source.error(f"node {node!r} is not in the tree, which has {examples(nodes)}.", line)
        for entry in map(_id, ";".join(fields).split(";")):
            if entry in position:
                links[position[entry], nodes.get_loc(_id(node))] = True
            elif not is_missing(entry):
                raise source.error(
                    f"{what} {entry!r} is not in the matrix, whose ids run from 0 to {len(names) - 1}.", line
                )
    return links
