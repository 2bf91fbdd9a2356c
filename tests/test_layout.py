"""What is public in the core, that the built-in plugins keep to it, and that the version is the same everywhere."""

import ast
import json
import pkgutil
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import scphylo as sp
import scphylo_core

ROOT = Path(__file__).parents[1]


def imports_from_core(plugin):
    """The module and the name of all that a plugin imports from the core."""
    found = set()
    for path in (ROOT / "plugins" / plugin / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and str(node.module).startswith("scphylo_core"):
                found |= {(node.module, alias.name) for alias in node.names}
    return found


@pytest.mark.parametrize("plugin", sorted(path.name for path in (ROOT / "plugins").iterdir() if path.is_dir()))
def test_plugins_import_as_a_stranger_would(plugin):
    for module, name in imports_from_core(plugin):
        assert module in scphylo_core.PUBLIC_MODULES
        assert not name.startswith("_")
        assert name not in sp.plugin.__all__, f"take {name} from scphylo.plugin"


def test_new_modules_of_the_core_are_private():
    released = json.loads((ROOT / "tests/released/interface_0bbe57a.json").read_text())["python"]
    known = {place.partition(":")[0] for place in released} | set(scphylo_core.PUBLIC_MODULES)
    modules = {found.name for found in pkgutil.walk_packages(scphylo_core.__path__, "scphylo_core.") if not found.ispkg}
    assert set(scphylo_core.PUBLIC_MODULES) <= modules
    assert {name for name in modules - known if "._" not in name} == set()


def test_the_namespaces_stay_importable_from_the_data_layer():
    from scphylo_data.get import tree
    from scphylo_data.io import read_cn

    assert tree is sp.get.tree
    assert read_cn is sp.io.read_cn


def test_the_citation_has_the_version_of_the_package():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert re.search(r"^version: (.*)", (ROOT / "CITATION.cff").read_text(), re.MULTILINE)[1] == version


def requirements(*extras):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = project["dependencies"] + [one for extra in extras for one in project["optional-dependencies"][extra]]
    return [Requirement(one) for one in listed]


def test_all_that_we_import_is_declared():
    declared = {canonicalize_name(one.name) for one in requirements("bam", "dask", "render", "treedata")}
    # It comes with the extra of Dask that has its name.
    declared.add("distributed")
    imported = set()
    for path in [*ROOT.glob("src/**/*.py"), *ROOT.glob("plugins/*/src/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    libraries = {name for name in imported - sys.stdlib_module_names if not name.startswith("scphylo")}
    providers = packages_distributions()
    undeclared = {name for name in libraries if not declared & set(map(canonicalize_name, providers.get(name, [name])))}
    assert not undeclared


@pytest.mark.parametrize(
    ("platform", "machine", "left_out"),
    [
        ("linux", "x86_64", set()),
        ("darwin", "arm64", set()),
        ("linux", "aarch64", {"PyQt5"}),
        ("win32", "AMD64", {"isal", "pysam"}),
    ],
)
def test_the_extras_leave_out_what_has_no_wheel(platform, machine, left_out):
    environment = {"sys_platform": platform, "platform_machine": machine, "python_version": "3.13"}
    marked = [one for one in requirements("bam", "render") if one.marker]
    assert {one.name for one in marked if not one.marker.evaluate(environment)} == left_out
