import gzip

import numpy as np
import openpyxl
import pytest

import scphylo as sp
from scphylo_data.inputs.prevalence_tree import PrevalenceTree
from support.data import unchanged

FILES = {
    "matrix": "1\t0\t\n3\t1\t\n0\t1\t\n",
    "tree": "2\t-1\t2\t0.1\t1\t0\troot\n0\t2\t0\t0.5\t0.25\t1\tleft\n1\t2\t1\t0.4\t0.75\t1\tright\n",
    "overlaps": "0\t1\n",
    "reveal": "2\t0;1\n1\t1;2\n0\tNA\n",
}


def read(folder, save=lambda path, text: path.write_text(text), **changed):
    for name, text in (FILES | changed).items():
        save(folder / name, text)
    return sp.io.read_scsnvcna(**{name: folder / name for name in FILES})


def as_workbook(path, text):
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append(
            [
                float(field) if field.lstrip("-").replace(".", "").isdecimal() else field or None
                for field in line.split("\t")
            ]
        )
    book.save(path)


WAYS = {
    "plain": lambda path, text: path.write_text(text),
    "windows": lambda path, text: path.write_bytes(text.replace("\n", "\r\n").encode("utf-16")),
    "gzip": lambda path, text: path.write_bytes(gzip.compress(text.encode())),
    "commas": lambda path, text: path.write_text(text.replace("\t", ",")),
    "spaces": lambda path, text: path.write_text(text.replace("\t", "  ")),
    "european": lambda path, text: path.write_text(text.replace("\t", ";").replace(".", ",")),
    "workbook": as_workbook,
}


@pytest.mark.parametrize("save", WAYS.values(), ids=WAYS)
def test_the_files_in_any_way_of_saving(tmp_path, save):
    snvs = read(tmp_path, save)
    scaffold = PrevalenceTree.find(snvs[::-1])
    assert (list(snvs.obs_names), list(snvs.var_names), list(scaffold.names)) == (
        ["0", "1", "2"],
        ["0", "1"],
        ["0", "1", "2"],
    )
    np.testing.assert_array_equal(snvs.X, [[1, 0], [-1, 1], [0, 1]])
    assert (list(scaffold.tree.parent), list(scaffold.prevalence)) == ([2, 2, -1], [0.25, 0.75, 1])
    assert np.argwhere(scaffold.overlaps).tolist() == [[1, 0]]
    np.testing.assert_array_equal(scaffold.allowed, [[0, 1, 0], [0, 1, 0], [1, 1, 0]])
    assert scaffold.labels == ["left", "right", "root"]


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("tree", "0.25", "0.5", "node '2' has 1, but its children '0', '1' have 1.25"),
        ("tree", "2\t-1", "2\t0", "cycle through the nodes '0', '2'"),
        ("tree", "0\t2\t0", "0\t7\t0", "line 2: the parent '7' of node '0'"),
        ("tree", "0\t2\t0", "0\t-1\t0", "these do: '0', '2'"),
        ("tree", "1\t2\t1", "0\t2\t0", "node '0' is listed twice"),
        ("tree", "0.75\t1\tright", "0.75", "line 3: a node needs"),
        ("tree", "0.75", "many", "line 3: 'many' is not a number"),
        ("tree", "1\t0\troot", "1\t1\troot", "node '2' is marked as a leaf"),
        ("overlaps", "0\t1", "0\t2", "line 1: SNV '2' is not in the matrix"),
        ("overlaps", "0\t1", "5\t1", "node '5' is not in the tree"),
        ("reveal", "1;2", "1;-1", "line 2: cell '-1' is not in the matrix"),
    ],
)
def test_errors_name_the_entry(tmp_path, name, old, new, cause):
    with pytest.raises(sp.InputError, match=cause):
        read(tmp_path, **{name: FILES[name].replace(old, new)})


def test_contradictory_constraints(tmp_path):
    snvs = read(tmp_path, overlaps="")
    with unchanged(snvs), pytest.raises(sp.InputError, match="cell '2' are contradictory"):
        sp.tl.scsnvcna(snvs, constraints={0: 0, 2: 0})
