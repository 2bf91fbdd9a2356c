import inspect
import re
import subprocess
import sys
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

import scphylo as sp
from scphylo.plugin import Backend, Result, Tree, hookimpl
from support.data import unchanged

DOCS = Path(__file__).parents[3] / "docs"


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
        "scipy.stats",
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
    pages = (DOCS / "plugins.md").read_text() + (DOCS / "api.md").read_text()
    for name in sp.plugin.__all__:
        assert re.search(rf"\b{name}\b", pages), name


def test_the_code_of_the_plugin_guide_runs(tmp_path):
    back_end, usage, *others = re.findall(r"```python\n(.*?)```", (DOCS / "plugins.md").read_text(), re.DOTALL)
    guide = ModuleType("guide")
    exec("\n".join([back_end, *others]), vars(guide))
    sp.plugin.register(guide)
    try:
        exec(usage, vars(guide))
        adata = guide.adata
        assert guide.profiles.shape == (4, adata.n_vars)
        assert {"gain", "loss"} <= set(guide.events["kind"])
        assert len(sp.pl.clone_sizes(adata, column="ward_clone", show=False).axes[0].patches) == 4
        np.savez(tmp_path / "cells.npz", states=adata.X, cells=list(adata.obs_names), bins=list(adata.var_names))
        assert (sp.io.read_cn(tmp_path / "cells.npz", format="archive").X == adata.X).all()
        with pytest.raises(sp.InputError, match="`sep` does not go with the format 'archive'"):
            sp.io.read_snv(tmp_path / "cells.npz", format="archive", sep=",")
        assert guide.roughness(adata).obs["steps"].shape == (adata.n_obs,)
        guide.test_conformance()
    finally:
        sp.plugin.unregister(guide)


def test_another_name_for_the_seed_points_to_rng(tumour):
    with pytest.raises(TypeError, match="write `rng=` instead of `random_state=`"):
        sp.tl.sitka(tumour, random_state=1)


@pytest.mark.usefixtures("registered")
def test_one_back_end_runs_another_without_storing(tumour):
    with unchanged(tumour):
        assert sp.plugin.call_backend("star", tumour, rng=2).tree.n_cells == tumour.n_obs
    with pytest.raises(sp.InputError, match="'absent' is needed"):
        sp.plugin.call_backend("absent", tumour)
