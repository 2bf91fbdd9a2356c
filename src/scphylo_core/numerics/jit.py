"""The decorator for numba kernels, with a cache that cannot go stale.

numba checks only the file of the function that it loads, so a cached caller keeps running the old
code of a callee in another file. Each module's kernels are therefore cached in a folder named by a
hash of that module and of all that it imports from the core, through the plugin kit or from its own package.
"""

import ast
import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from platformdirs import user_cache_path

from scphylo_core.runtime.moved import MOVED
from scphylo_core.runtime.progress import notify

Function = TypeVar("Function", bound=Callable[..., Any])
# numba compiles a callee again for each constant or narrow integer that it is passed, unless these wrap it.
whole: Callable[[Any], int] = np.int64  # type: ignore[assignment]
flag: Callable[[Any], bool] = np.bool_  # type: ignore[assignment]


# The modules through which a plugin can reach the core's kernels without naming the core.
_KIT = ("scphylo", "scphylo.plugin", "scphylo_tl.plugin")


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and cache it on disk where possible."""
    return _compile(function, inline="never")


def inlined(function: Function) -> Function:
    """Like :func:`kernel`, for a few lines in a hot loop: inlining spares the counting of array references."""
    return _compile(function, inline="always")


def summing(function: Function) -> Function:
    """Like :func:`kernel`, but sums of floats may be reordered, so that they vectorise. NaN keeps its meaning."""
    return _compile(function, inline="never", fastmath={"reassoc", "contract"})


def _compile(function: Function, **options: Any) -> Function:
    # The wrapper for C callers is never used, and takes a good share of the time to compile.
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    folder = _cache_folder(function.__module__)
    if folder is not None and not numba.config.DISABLE_JIT:
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual
        compiled._cache.load_overload = partial(_load_or_forget, compiled._cache, compiled._cache.load_overload)
        _CompileNotice.kernels.add(compiled)
    return cast(Function, compiled)


def _load_or_forget(saved: Any, load: Callable[..., Any], *arguments: Any) -> Any:
    """A cache file that a crash or a full disk cut short is compiled again, instead of failing every run."""
    try:
        return load(*arguments)
    except (EOFError, pickle.UnpicklingError, ValueError, IndexError, AttributeError, TypeError):
        saved.flush()
        return None


@cache
def _cache_folder(module: str) -> Path | None:
    """Where the kernels of `module` are cached; None if it has no source or nothing can be written."""
    if not _source(module):
        return None
    digest = hashlib.sha256()
    for name in sorted(_dependencies(module)):
        digest.update(_source(name))
    root = numba.config.CACHE_DIR or user_cache_path("scphylo", appauthor=False)
    folder = Path(root, "kernels", digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def _dependencies(module: str) -> set[str]:
    own_package = module.partition(".")[0]
    packages = {"scphylo_core", own_package}
    if own_package == "scphylo_methods":
        # Its kernels freeze constants of the data layer, such as the code for a missing state.
        packages.add("scphylo_data")
    found = set()
    waiting = [module]
    while waiting:
        name = waiting.pop()
        waiting.extend(MOVED.get(name, ()))
        if name not in found and (name.partition(".")[0] in packages or name in _KIT) and _source(name):
            found.add(name)
            waiting.extend(_imports(name))
    return found


def _source(module: str) -> bytes:
    path = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    return path.read_bytes() if path.suffix == ".py" and path.is_file() else b""


@cache
def _imports(module: str) -> tuple[str, ...]:
    """What `module` imports at its top level, which is all that a kernel can see."""

    def names(statements: list[ast.stmt]) -> Iterator[str]:
        for node in statements:
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), sys.modules[module].__package__)
                yield base
                yield from (f"{base}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Try) or (
                isinstance(node, ast.If) and "TYPE_CHECKING" not in ast.unparse(node.test)
            ):
                yield from names(node.body + node.orelse)

    return tuple(names(ast.parse(_source(module)).body))


class _CompileNotice(event.Listener):
    """Says once that a wait is due to compilation."""

    kernels: set[object] = set()  # noqa: RUF012
    shown = False

    def on_start(self, started: event.Event) -> None:
        if not self.shown and started.data["dispatcher"] in self.kernels:
            self.shown = True
            notify("scphylo: compiling kernels for this machine; later runs reuse them.")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
