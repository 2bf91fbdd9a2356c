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
    """Keep a module importable under the path that it had in an earlier release.

    Parameters
    ----------
    former
        The earlier path.
    present
        The modules whose public names it offers. Of two that have the same name, the first counts.
    renamed
        For each name that has changed, the present one, as in `Shape="Topology"`.
    """
    MOVED[former] = present
    _RENAMED[former] = renamed


def former_module(package: str, name: str) -> ModuleType:
    """Return the former module `name` of `package`, or raise an AttributeError, for its `__getattr__`."""
    path = f"{package}.{name}"
    if path not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(path)


class _FormerModules(MetaPathFinder, Loader):
    """The import hook that builds a former module from the modules that now hold its contents."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """Claim the import if `name` is a former module."""
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        """Fill the empty former module with the present names, and then add the old ones."""
        for path in reversed(MOVED[module.__name__]):
            present_module = import_module(path)
            for name, value in vars(present_module).items():
                if not name.startswith("_"):
                    setattr(module, name, value)

        for old_name, new_name in _RENAMED[module.__name__].items():
            # The new name may have a dot, as in `Tree.from_newick`.
            setattr(module, old_name, attrgetter(new_name)(module))


sys.meta_path.insert(0, _FormerModules())
