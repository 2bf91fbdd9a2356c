"""A program that was written against a release keeps working."""

import importlib
import json
import subprocess
import sys
from enum import EnumType
from operator import attrgetter

import pytest

from released.interface import FOLDER, arguments, flags

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("interface_*.json"))}


def breaks(then, now):
    """Whether some call that fitted the arguments `then` does not fit those `now`."""
    by_position = [[one.rstrip("=") for one in side if one[0] != "*"] for side in (then, now)]
    is_optional = [{one.strip("*="): one[-1] == "=" for one in side} for side in (then, now)]
    return (
        by_position[1][: len(by_position[0])] != by_position[0]
        or not is_optional[0].keys() <= is_optional[1].keys()
        or any(is_optional[0].get(name, True) and not optional for name, optional in is_optional[1].items())
    )


@pytest.mark.parametrize("now", ["a", "a b=", "b a= *c=", "a b *c=", "a *b= *c=", "a b= *c= *d", "a b= *d="])
def test_breaks_are_noticed(now):
    assert breaks(["a", "b=", "*c="], now.split())
    assert not breaks(["a", "b=", "*c="], ["a=", "b=", "d=", "*c=", "*e="])


@pytest.mark.parametrize("release", RELEASES)
def test_names_and_arguments_remain(release):
    broken = []
    for place, then in RELEASES[release]["python"].items():
        path, _, name = place.partition(":")
        value = attrgetter(name)(importlib.import_module(path))
        # An enumeration's signature is Python's own, and differs between its versions.
        if then and not isinstance(value, EnumType) and breaks(then.split(), arguments(value)):
            broken.append(f"{place}({then}) is now {arguments(value)}")
    assert not broken


@pytest.mark.parametrize("release", RELEASES)
def test_commands_and_flags_remain(release):
    for command, then in RELEASES[release]["commands"].items():
        assert set(then.split()) <= set(flags(command)), command


@pytest.mark.parametrize(
    "imports",
    [
        "from scphylo_core.jit import kernel\nfrom scphylo_core.rng import uniform",
        "import scphylo_core.rng\nkernel, uniform = scphylo_core.jit.kernel, scphylo_core.rng.uniform",
        "from scphylo.plugin import kernel, uniform",
    ],
    ids=["released paths", "as attributes", "the kit"],
)
def test_an_outside_kernel_is_cached_under_the_core_that_it_calls(imports, tmp_path):
    (tmp_path / "outside.py").write_text(f"{imports}\n@kernel\ndef draw(stream):\n    return uniform(stream)\n")
    code = (
        "import numpy, outside; from scphylo_core.numerics.jit import _dependencies;"
        "assert 0 < outside.draw(numpy.ones(4, 'uint64')) < 1;"
        "assert 'scphylo_core.numerics.rng' in _dependencies('outside')"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
