"""The names, arguments and flags that programs can rely on.

Run this with a release installed, to write its file. Never write that of an earlier release again.
"""

import importlib
import inspect
import json
import pkgutil
import sys
from pathlib import Path

import scphylo as sp
import scphylo_core
from scphylo import cli

FOLDER = Path(__file__).parent
NAMESPACES = ("", ".io", ".pp", ".tl", ".pl", ".get", ".sim", ".datasets", ".plugin", ".testing")


def arguments(function):
    """Each parameter as `name`, after `*` if it is a keyword only, and before `=` if it may be left out."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        "*" * (one.kind in (one.KEYWORD_ONLY, one.VAR_KEYWORD))
        + one.name
        + "=" * (one.default is not one.empty or one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD))
        for one in parameters
    ]


def flags(command):
    app = cli._app(command)
    return sorted(name for argument in app[command].assemble_argument_collection() for name in argument.names)


def public_names():
    """For each module, its public names."""
    modules = {f"scphylo{space}": importlib.import_module(f"scphylo{space}") for space in NAMESPACES}
    names = {path: dir(module) if module in (sp.tl, sp.io) else module.__all__ for path, module in modules.items()}
    names["scphylo_tl.plugin"] = sp.plugin.__all__
    inner = [found.name for found in pkgutil.walk_packages(scphylo_core.__path__, "scphylo_core.")]
    for path in (*(path for path in inner if "._" not in path), "scphylo_data.store"):
        module = importlib.import_module(path)
        names[path] = [
            name
            for name, value in vars(module).items()
            if name[0] != "_" and (getattr(value, "__module__", None) == path or name.isupper())
            if not hasattr(value, "__bound__")
        ]
    return names


def describe():
    found = {}
    for path, names in public_names().items():
        for name in names:
            value = getattr(importlib.import_module(path), name)
            is_class = inspect.isclass(value)
            found[f"{path}:{name}"] = arguments(value) if is_class or hasattr(value, "__code__") else []
            for member in [member for member in vars(value) if member[0] != "_"] if is_class else ():
                found[f"{path}:{name}.{member}"] = arguments(getattr(value, member))
    found |= {f"scphylo:settings.{name}": [] for name in sp.settings.__slots__}
    commands = {command: flags(command) for command in cli._app("") if command[0] != "-"}
    return {"python": {name: " ".join(found[name]) for name in sorted(found)}, "commands": commands}


if __name__ == "__main__":
    described = describe()
    described["commands"] = {command: " ".join(names) for command, names in described["commands"].items()}
    (FOLDER / f"interface_{sys.argv[1]}.json").write_text(json.dumps(described, indent=1) + "\n")
