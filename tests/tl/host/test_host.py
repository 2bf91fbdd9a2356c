import inspect
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import scphylo as sp
from scphylo.plugin import Backend, Result, Tree, hookimpl
from support.data import unchanged


def star(adata, *, rng=0, colour: str = "red") -> Result:
    """Hang every cell from the root."""
    return Result(tree=Tree.from_newick("(" + ",".join(adata.obs_names) + ");"))


def offering(*backends):
    return SimpleNamespace(scphylo_backends=hookimpl(lambda: list(backends)))


@pytest.fixture
def registered():
    plugin = offering(Backend("star", star), Backend("wrong", lambda adata: 5))
    sp.plugin.register(plugin)
    yield
    sp.plugin.unregister(plugin)
    assert "star" not in dir(sp.tl)


@pytest.mark.usefixtures("registered")
def test_a_back_end_becomes_a_tool(tumour):
    assert "star" in dir(sp.tl)
    assert list(inspect.signature(sp.tl.star).parameters) == ["adata", "rng", "colour", "key_added", "copy"]
    assert sp.tl.star.__doc__.startswith("Hang every cell")
    sp.tl.star(tumour, rng=3)
    sp.tl.clones(tumour)
    assert tumour.uns["star"]["params"] == {"rng": 3, "colour": "red"}
    assert sp.pl.heatmap(tumour, color="clone", show=False).axes
    with unchanged(tumour), pytest.raises(sp.InputError, match="must return a Result"):
        sp.tl.wrong(tumour)


@pytest.mark.parametrize("name", ["sitka", "clones", "not a name"])
def test_bad_names_are_refused(name):
    with pytest.raises(sp.InputError, match=name):
        sp.plugin.register(offering(Backend(name, star)))
    assert (sp.tl.backends()["status"] == "ok").all()


def test_heavy_libraries_load_on_first_use():
    heavy = (
        "scanpy",
        "ete3",
        "matplotlib.pyplot",
        "sklearn",
        "distributed",
        "pooch",
        "scphylo_mo",
        "skbio",
        "scphylo_sitka.model",
    )
    code = f"import sys, scphylo as sp; sp.tl.sitka; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "[]"


@pytest.mark.parametrize("space", [sp.io, sp.pp, sp.tl, sp.pl, sp.get, sp.sim, sp.datasets], ids=lambda s: s.__name__)
def test_public_functions_document_every_parameter(space):
    for name in dir(space) if space is sp.tl else space.__all__:
        function = getattr(space, name)
        documented = {word for line in inspect.getdoc(function).splitlines() for word in line.split(", ")}
        parameters = inspect.signature(function).parameters.values()
        assert {parameter.name for parameter in parameters} <= documented, name
        assert sum(parameter.kind != parameter.KEYWORD_ONLY for parameter in parameters) <= 3, name


def test_the_kit_is_documented():
    guide = (Path(__file__).parents[3] / "docs/plugins.md").read_text()
    for name in sp.plugin.__all__:
        assert re.search(rf"\b{name}\b", guide), name
