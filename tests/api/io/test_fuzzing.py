"""Damaged files give a clear error or a result, and nothing else."""

import os
import random
import warnings
from pathlib import Path

import pytest

import scphylo as sp

CASES = Path(__file__).parents[2] / "cases"
ROUNDS = int(os.environ.get("SCPHYLO_FUZZ_ROUNDS", "12"))
PIECES = [
    b"",
    b"\n",
    b"\t",
    b",",
    b";",
    b":",
    b"|",
    b'"',
    b"'",
    b"(",
    b")",
    b"[",
    b"-",
    b".",
    b"NA",
    b"0",
    b"1e99",
    b"9" * 25,
    b"\xff",
    b"\0",
]
PATHS = [
    path
    for kind in ("files", "variants")
    for path in sorted((CASES / kind).glob("*.*"))
    if path.suffix not in (".h5", ".loom", ".bcf")
]


def damaged(content, rng):
    for _ in range(rng.choice([1, 1, 2, 6])):
        # The header decides the most, so it gets a good share of the damage.
        reach = len(content) if rng.random() < 0.6 else min(len(content), 120)
        start = rng.randrange(reach + 1)
        stop = start + rng.choice([0, 1, 1, 3, 30, len(content)])
        content = content[:start] + rng.choice(PIECES) + content[stop:]
    return content


def read(original, path):
    if original.suffix in (".nwk", ".nex"):
        return sp.io.read_tree(path)
    if "metrics" in original.name:
        return sp.io.read_cn(CASES / "files" / "states.csv", metrics=path)
    if original.parent.name == "files":
        return sp.io.read_cn(path)
    options = {".mtx": {"total": original, "cells": "rows"}, ".txt": {"cells": "rows"}}
    return sp.io.read_snv(path, **options.get(original.suffix, {}))


@pytest.mark.parametrize("original", PATHS, ids=lambda path: path.name)
def test_only_clear_errors(original, tmp_path):
    rng = random.Random(original.name)
    path = tmp_path / original.name
    for _ in range(ROUNDS):
        path.write_bytes(damaged(original.read_bytes(), rng))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sp.ScphyloWarning)
            try:
                result = read(original, path)
            except sp.InputError as error:
                assert path.name in str(error)  # noqa: PT017
            else:
                assert isinstance(result, sp.Tree) or result.obs_names.is_unique
