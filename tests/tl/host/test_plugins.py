"""Installed plugins, good and bad, and the conformance suite."""

import ast
import inspect
import os
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import scphylo as sp
from scphylo.cli import main
from scphylo.plugin import Backend, Plot, Reader, Result, Tree, hookimpl
from scphylo_tl._host.hooks import Hooks
from scphylo_tl._host.installation import check_installation
from scphylo_tl._host.registry import registry
from support.data import unchanged

ROOT = Path(__file__).parents[3]
BUILT_IN = [
    "assign_rna",
    "chisel",
    "distance_tree",
    "fitness",
    "mo",
    "panel_tree",
    "place_snvs",
    "scsnvcna",
    "seeding",
    "siclonefit",
    "sitka",
]
OFFER = """
from __future__ import annotations
from scphylo.plugin import Backend, Result, Tree, hookimpl

def star(adata, *, height: float | None = None, span: tuple[int, int] = (0, 1)) -> Result:
    '''Hang every cell from the root.'''
    return Result(tree=Tree([-1], adata.obs_names, [0] * adata.n_obs), uns={{"by": __name__}})

@hookimpl
def scphylo_backends():
    return [Backend({name!r}, star)]
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(module, code, label=None, requires="scphylo"):
        info = tmp_path / f"{module}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Name: {module.replace('_', '-')}\nVersion: 1.0\nRequires-Dist: {requires}\n")
        (info / "entry_points.txt").write_text(f"[scphylo]\n{label or module} = {module}\n")
        (tmp_path / f"{module}.py").write_text(code)
        monkeypatch.syspath_prepend(tmp_path)
        vars(registry).pop("plugins", None)
        installed.append(module)

    installed = []
    yield install
    vars(registry).pop("plugins", None)
    for module in installed:
        sys.modules.pop(module, None)


@pytest.mark.parametrize(
    ("code", "requires", "status"),
    [
        ("import no_such_module", "scphylo", "failed to load: ModuleNotFoundError"),
        ("raise SystemExit(3)", "scphylo", "failed to load: SystemExit"),
        (
            OFFER.format(name="faulty").replace("[Backend(", "[dict(a=").replace(", star)", ")"),
            "scphylo",
            "list of Backend",
        ),
        (OFFER.format(name="faulty") + "scphylo_api = 99", "scphylo", "too new: it needs plugin API 99"),
        (OFFER.format(name="faulty"), "scphylo>=99", "too new: it needs scphylo>=99"),
        (OFFER.format(name="faulty").replace("scphylo_backends", "scphylo_telepathy"), "scphylo", "too new.*telepathy"),
        (OFFER.format(name="faulty").replace("backends()", "backends(context)"), "scphylo", "too new.*context"),
    ],
    ids=["import", "exit", "wrong type", "api", "requirement", "hook", "hook argument"],
)
def test_a_faulty_plugin_is_reported_and_stops_no_other(install, capsys, code, requires, status):
    install("faulty", code, requires=requires)
    install("sound", OFFER.format(name="sound"))
    table = sp.tl.backends()
    assert table["status"][["faulty"]].str.contains(status, flags=16).all()
    assert set(table.query("status == 'ok'").index) >= {*BUILT_IN, "sound"}
    with pytest.raises(AttributeError, match="plugin 'faulty' cannot be used"):
        sp.tl.faulty  # noqa: B018
    assert main(["backends"]) == main(["--help"]) == 0
    assert table.loc["faulty", "status"][:20] in capsys.readouterr().out
    assert main(["faulty", "in.csv", "-o", "out"]) == 2
    assert "cannot be used" in capsys.readouterr().err


def test_plugins_load_one_at_a_time(install):
    install("first", OFFER.format(name="first"))
    install("second", OFFER.format(name="second"))
    assert sp.tl.sitka
    assert sp.tl.second
    assert [plugin.label for plugin in registry.plugins if plugin.features is not None] == ["second", "sitka"]
    assert "first" not in sys.modules


def test_clashes_are_settled_whatever_the_order_of_loading(install, tumour):
    for module, name in [("a_rival", "star"), ("star", "star"), ("usurper", "sitka"), ("cutter", "clones")]:
        install(module, OFFER.format(name=name))
    lost = sp.tl.backends().query("status != 'ok'").set_index("plugin")["status"].to_dict()
    assert lost == {
        "a_rival": "name taken by star",
        "usurper": "name taken by scphylo_sitka",
        "cutter": "name taken by scphylo",
    }
    sp.tl.star(tumour)
    assert tumour.uns["star"]["extra"]["by"] == "star"


def test_a_plugin_can_be_switched_off(install, monkeypatch):
    install("noisy_one", OFFER.format(name="noisy"), label="noisy")
    monkeypatch.setenv("SCPHYLO_DISABLED_PLUGINS", "noisy-one, mo")
    monkeypatch.setattr(sp.settings, "disabled_plugins", type(sp.settings)().disabled_plugins)
    assert set(sp.tl.backends().query("status == 'switched off'").index) == {"noisy", "mo"}
    assert "noisy_one" not in sys.modules
    assert not {"mo", "noisy"} & set(dir(sp.tl))
    sp.settings.disabled_plugins.clear()
    assert {"mo", "noisy"} <= set(dir(sp.tl))


def test_an_installed_back_end_gets_a_command(install, tumour, tmp_path):
    install("star", OFFER.format(name="star"))
    tumour.write_h5ad(tmp_path / "in.h5ad")
    assert main(["star", str(tmp_path / "in.h5ad"), "-o", str(tmp_path), "--height", "2", "--span", "3", "4"]) == 0
    params = sp.io.read_cn(tmp_path / "star.h5ad").uns["star"]["params"]
    assert (params["height"], list(params["span"])) == (2.0, [3, 4])


@pytest.fixture
def offer():
    def offer(**hooks):
        plugins.append(SimpleNamespace(**{f"scphylo_{hook}": hookimpl(listing(item)) for hook, item in hooks.items()}))
        sp.plugin.register(plugins[-1])

    def listing(item):
        return lambda: [item]

    plugins = []
    yield offer
    for plugin in plugins:
        sp.plugin.unregister(plugin)


def test_readers_and_plots(offer, tumour, tmp_path):
    def sums(adata, *, colour="red", ax):
        """Draw each cell's total."""
        ax.plot(adata.X.sum(axis=1), color=colour)

    offer(readers=Reader("magic", lambda path: tumour.copy()), plots=Plot("sums", sums))
    assert "read_magic" in dir(sp.io)
    assert "sums" in dir(sp.pl)
    assert list(inspect.signature(sp.pl.sums).parameters) == ["adata", "colour", "ax", "show", "save"]
    assert sp.pl.sums(sp.io.read_magic("any"), colour="blue", show=False).axes[0].lines[0].get_color() == "blue"
    assert main(["distance-tree", "any", "--format", "magic", "-o", str(tmp_path)]) == 0
    for clash in ({"readers": Reader("cn", sums)}, {"plots": Plot("heatmap", sums)}):
        with pytest.raises(sp.InputError, match="name taken by scphylo"):
            offer(**clash)
    with pytest.raises(sp.InputError, match="`ax`"):
        offer(plots=Plot("blind", lambda adata: None))


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (Result(obs={"x": [1, 2]}), "shape"),
        (Result(obs=5), "must map"),
        (Result(tree="(a,b);"), "must be a Tree"),
        (Result(tree=Tree([-1], ["stranger"], [0])), "'stranger'"),
        (Result(uns={"x": [object()]}), "cannot be stored"),
        (Result(traces={"x": [1, 2]}), "chains by draws"),
    ],
)
def test_an_invalid_result_names_its_plugin(offer, tumour, result, cause):
    offer(backends=Backend("sloppy", lambda adata: result))
    with unchanged(tumour), pytest.raises(sp.InputError, match=f"'sloppy' of the plugin 'SimpleNamespace.*{cause}"):
        sp.tl.sloppy(tumour)


@pytest.mark.parametrize("name", BUILT_IN)
def test_our_back_ends_conform(name):
    quick = {
        "chisel": {"n_clusterings": 3},
        "siclonefit": {"preset": "paper", "burn_in": 4, "n_draws": 4},
        "scsnvcna": {"n_jumps": 6},
    }
    sp.testing.check_backend(name, **quick.get(name, {}))


def changes_its_input(adata):
    """Faulty."""
    adata.X[0, 0] += 1
    return Result()


def is_random(adata):
    """Faulty."""
    return Result(obs={"x": np.random.default_rng().random(adata.n_obs)})


def depends_on_threads(adata, *, n_jobs=None):
    """Faulty."""
    return Result(uns={"n": n_jobs or 1})


def lists_cells(adata):
    """Faulty."""
    return Result(tables={"scores": pd.DataFrame({"x": 1.0}, adata.obs_names)})


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (changes_its_input, "changes its input"),
        (is_random, "another result"),
        (depends_on_threads, "`n_jobs`"),
        (lists_cells, "per cell"),
        (lambda adata: Result(), "no docstring"),
    ],
)
def test_the_suite_finds_faults(function, fault):
    with pytest.raises(AssertionError, match=fault):
        sp.testing.check_backend(Backend("faulty", function))


def test_trees_of_variants_get_clones_and_scores():
    snvs = sp.sim.clonal_snvs(150, n_sites=60, n_clones=4, loss=0)
    sp.tl.distance_tree(snvs)
    sp.tl.clones(snvs)
    assert pd.crosstab(snvs.obs["clone"], snvs.obs["truth_clone"]).max(axis=1).sum() >= 145
    profiles = sp.get.clone_profiles(snvs).loc[snvs.obs["clone"]].to_numpy()
    assert (profiles != snvs.layers["truth_genotypes"]).mean() < 0.02
    assert set(sp.get.events(snvs, "clone")["kind"]) == {"snv"}
    true = sp.get.tree(snvs, "truth")
    good, bad = (sp.tl.goodness_of_fit(snvs, tree=tree) for tree in (true, true.replace(cells=true.cells[::-1])))
    assert sp.tl.compare_trees("clone", "truth", adata=snvs)["clone_ari"] > 0.9
    assert list(sp.get.mismatches(sp.tl.mismatches(snvs, copy=True)).index) == list(snvs.var_names)
    with pytest.raises(sp.InputError, match="holds variants"):
        sp.pp.markers(snvs)
    assert good["youden"] > 0.8 > bad["youden"]
    assert good["explained"] > 0.4 > bad["explained"]


def test_every_hook_is_in_the_guide_and_in_the_example():
    for hook in (name for name in vars(Hooks) if name.startswith("scphylo_")):
        assert hook in (ROOT / "docs/plugins.md").read_text()
        assert hook in (ROOT / "plugins/example/src/scphylo_example/__init__.py").read_text()


def test_the_stub_is_current_and_the_plugins_use_nothing_private():
    script = runpy.run_path(ROOT / "scripts/write_stubs.py")
    assert ast.dump(ast.parse(script["STUB"].read_text())) == ast.dump(ast.parse(script["stub"]()))
    for path in ROOT.glob("plugins/*/src/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("scphylo"):
                assert not any(
                    part[0] == "_" for part in [*node.module.split("."), *(alias.name for alias in node.names)]
                ), path


def test_the_clash_with_scphylo_tools(tmp_path, monkeypatch):
    check_installation()
    (tmp_path / "scphylo_tools-0.1.1.dist-info").mkdir()
    (tmp_path / "scphylo_tools-0.1.1.dist-info/METADATA").write_text("Name: scphylo-tools\nVersion: 0.1.1\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(sp.ScphyloWarning, match="pip uninstall scphylo-tools"):
        check_installation()
    done = subprocess.run(
        [sys.executable, "-c", "import scphylo_tl"],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert "scphylo-tools 0.1.1" in done.stderr
