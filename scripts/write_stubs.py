"""Write the stub through which mypy and editors see the built-in back ends. Run it when a signature changes.

The host adds `key_added` and `copy` at run time, which no annotation can express.
"""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import scphylo as sp

ROOT = Path(__file__).parents[1]
STUB = ROOT / "src/scphylo/tl/_built_in.pyi"
HEADER = """\
# Written by scripts/write_stubs.py, from the plugins' own signatures.
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from anndata import AnnData

from scphylo_api.get._names import GenesLike
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.parallel import ExecutorLike
from scphylo_data.inputs.trees import TreeLike

"""


def write_out_constants(function: ast.FunctionDef, module: ast.Module) -> None:
    """Replace each default that is a constant of the module by its value, as the stub cannot import it."""
    constants = {ast.unparse(node.targets[0]): node.value for node in module.body if isinstance(node, ast.Assign)}
    defaults = function.args.kw_defaults
    for position, default in enumerate(defaults):
        if isinstance(default, ast.Name):
            defaults[position] = constants[default.id]


def stub() -> str:
    """The text of the stub."""
    plugins = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]["scphylo"]
    text = f"{HEADER}__all__ = {sorted(plugins)}\n\n"
    for name, package in sorted(plugins.items()):
        module = ast.parse(next(ROOT.glob(f"plugins/*/src/{package}/entry.py")).read_text())
        function = next(node for node in module.body if isinstance(node, ast.FunctionDef) and node.name == name)
        write_out_constants(function, module)
        summary = (ast.get_docstring(function) or "").partition("\n")[0]
        key = getattr(sp.tl, name).backend.key or name
        parameters = f"{ast.unparse(function.args)}, key_added: str = {key!r}, copy: bool = False"
        text += f"def {name}({parameters}) -> AnnData | None:\n"
        text += f'    """{summary}"""\n\n'
    return text


if __name__ == "__main__":
    STUB.write_text(stub())
    subprocess.run([sys.executable, "-m", "ruff", "format", "--quiet", STUB], check=True)
