"""Keeping the module paths of earlier releases importable, after their contents have moved."""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from operator import attrgetter
from types import ModuleType

# For each former module, the modules that now hold its contents.
MOVED: dict[str, Sequence[str]] = {}
_RENAMED: dict[str, Mapping[str, str]] = {}


def keep_path(former: str, *present: str, **renamed: str) -> None:
    """Let the module `former` offer the public names of the `present` ones, and old names for those `renamed`."""
    MOVED[former] = present
    _RENAMED[former] = renamed


def former_module(package: str, name: str) -> ModuleType:
    """A package's attribute `name`, if that was one of its modules."""
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")


class _FormerModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        for present in reversed(MOVED[module.__name__]):
            vars(module).update({name: value for name, value in vars(import_module(present)).items() if name[0] != "_"})
        vars(module).update({old: attrgetter(new)(module) for old, new in _RENAMED[module.__name__].items()})


sys.meta_path.insert(0, _FormerModules())
