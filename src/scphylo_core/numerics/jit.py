"""The decorator for numba kernels, with a cache that cannot go stale.

numba checks only the file of the function that it loads, so a cached caller keeps running the old
code of a callee in another file. Each module's kernels are therefore cached in a folder named by a
hash of that module and of all that it imports from the core, through the plugin kit or from its own package.
"""

import ast
import gc
import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event, sigutils
from platformdirs import user_cache_path

from scphylo_core.runtime.files import atomic_path
from scphylo_core.runtime.moved import MOVED
from scphylo_core.runtime.progress import show_status

Function = TypeVar("Function", bound=Callable[..., Any])
# numba compiles a callee again for each constant or narrow integer that it is passed. Within a kernel, wrap such an
# argument in `whole`, and a constant True or False in `flag`, so that all calls share one compiled version.
whole: Callable[[Any], int] = np.int64  # type: ignore[assignment]
flag: Callable[[Any], bool] = np.bool_  # type: ignore[assignment]

# The modules through which a plugin can reach the core's kernels without naming the core.
_KIT = ("scphylo", "scphylo.plugin", "scphylo_tl.plugin")
_DEFINITION = re.compile(rb"^(@|def |class )", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` with numba on first use, without the GIL, and cache it on disk where possible.

    Use it as a decorator on a function of numbers, arrays and NamedTuples of those. Division by zero follows NumPy's
    rules and raises no error, and indices are not checked.
    """
    return _compile(function, inline="never")


def inlined(function: Function) -> Function:
    """Compile `function` as :func:`kernel` does, and copy its body into each kernel that calls it.

    This is for a few lines in a hot loop, where a call would spend its time on counting references to arrays.
    """
    return _compile(function, inline="always")


def summing(function: Function) -> Function:
    """Compile `function` as :func:`kernel` does, but let sums of floats be reordered, so that they vectorise.

    NaN and infinity keep their meaning.
    """
    return _compile(function, inline="never", fastmath={"reassoc", "contract"})


def cache_root() -> Path:
    """Return the folder that holds the compiled kernels: `NUMBA_CACHE_DIR`, or else the user's cache for scphylo."""
    return Path(numba.config.CACHE_DIR or user_cache_path("scphylo", appauthor=False))


def is_cached_kernel(dispatcher: object) -> bool:
    """Return whether numba's `dispatcher` is one of our kernels, and keeps its compiled code on disk."""
    return dispatcher in _CompileWatcher.kernels


def _compile(function: Function, **options: Any) -> Function:
    """Return numba's dispatcher for `function`, which compiles it at the first call or loads it from the cache."""
    make_dispatcher = numba.njit(nogil=True, error_model="numpy", **_private_options(), **options)
    dispatcher = make_dispatcher(function)
    folder = _cache_folder(function.__module__)
    if folder is not None and not numba.config.DISABLE_JIT:
        try:
            _cache_in(folder, dispatcher)
        except (AttributeError, OSError, RuntimeError):
            # Either numba has changed the private parts that we guard its cache with, or it can write nowhere.
            return cast(Function, make_dispatcher(function))
        _CompileWatcher.kernels.add(dispatcher)
    return cast(Function, dispatcher)


@cache
def _private_options() -> dict[str, bool]:
    """Return the undocumented options of numba that we would like, as far as this release of it has them."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        # The wrapper for C callers is never used, and takes a good share of the time to compile.
        if hasattr(CPUTargetOptions, "no_cfunc_wrapper"):
            return {"no_cfunc_wrapper": True}
    return {}


def _cache_in(folder: Path, dispatcher: Any) -> None:
    """Let a kernel keep its compiled code in `folder`."""
    # numba takes the folder from a global setting, at the moment when caching is enabled.
    previous_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = previous_folder

    kernel_cache = dispatcher._cache
    kernel_cache.load_overload = partial(_load_or_forget, kernel_cache.load_overload, kernel_cache.flush)
    kernel_cache.save_overload = partial(_save_if_possible, kernel_cache.save_overload, kernel_cache.flush)


def _save_if_possible(save: Callable[..., Any], forget: Callable[[], None], *arguments: Any) -> None:
    """Put a kernel's code in the cache. On a full disk the kernel still runs, and is compiled again the next time."""
    try:
        save(*arguments)
    except OSError:
        # numba writes its index before the code, so the index may now point to an older file with other code.
        with suppress(OSError):
            forget()


def _load_or_forget(load: Callable[..., Any], forget: Callable[[], None], signature: Any, context: Any) -> Any:
    """Return the cached code of a kernel for the argument types in `signature`, or None if it must be compiled.

    A cache file that a crash or a full disk cut short is thus replaced, instead of failing every run.
    """
    try:
        compiled = load(signature, context)
    except (EOFError, pickle.UnpicklingError, ValueError, IndexError, AttributeError, TypeError, OSError):
        with suppress(OSError):
            forget()
        return None
    # Two processes that save a kernel at once, for different types, can each take the same file for theirs.
    argument_types, _ = sigutils.normalize_signature(signature)
    is_for_other_types = compiled is not None and tuple(compiled.signature.args) != tuple(argument_types)
    return None if is_for_other_types else compiled


@cache
def _cache_folder(module: str) -> Path | None:
    """Return the folder for the compiled kernels of `module`, or None if it has no source or none can be written."""
    if not _source(module):
        return None
    digest = hashlib.sha256()
    for name in sorted(_dependencies(module)):
        digest.update(_source(name))

    subfolder = Path("kernels", digest.hexdigest()[:16])
    own_folder = user_cache_path("scphylo", appauthor=False) / subfolder
    folder = cache_root() / subfolder
    try:
        if folder.is_dir() and not os.access(folder, os.W_OK):
            # numba reads only a cache that it can write to, so a shared one is copied, without its permissions.
            _copy_missing_files(folder, own_folder)
            folder = own_folder
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def _copy_missing_files(source: Path, target: Path) -> None:
    """Copy the files below the folder `source` that the folder `target` does not have yet."""
    for file in source.rglob("*.nb?"):
        copy = target / file.relative_to(source)
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(copy) as scratch:
                scratch.write_bytes(file.read_bytes())


def _dependencies(module: str) -> set[str]:
    """Return `module` and all that it imports, directly or not, from the core, the kit and its own package."""
    own_package = module.split(".")[0]
    watched_packages = {"scphylo_core", own_package}
    if own_package == "scphylo_methods":
        # Its kernels freeze constants of the data layer, such as the code for a missing state.
        watched_packages.add("scphylo_data")

    dependencies = set()
    waiting = [module]
    while waiting:
        name = waiting.pop()
        waiting.extend(MOVED.get(name, ()))
        is_watched = name.split(".")[0] in watched_packages or name in _KIT
        if is_watched and name not in dependencies and _source(name):
            dependencies.add(name)
            waiting.extend(_imports(name))
    return dependencies


def _source(module: str) -> bytes:
    """Return the source code of an imported module. It is empty for any other name, or if there is no Python file."""
    file = getattr(sys.modules.get(module), "__file__", None)
    return _read_source(file) if file else b""


@cache
def _read_source(file: str) -> bytes:
    path = Path(file)
    return path.read_bytes() if path.suffix == ".py" and path.is_file() else b""


@cache
def _imports(module: str) -> tuple[str, ...]:
    """Return the dotted names that `module` imports at its top level, which is all that a kernel can see."""
    source = _source(module)
    # Parsing takes a tenth of a second for all modules, so the definitions after the last import are left out.
    first_definition = _DEFINITION.search(source, source.rfind(b"import ") + 1)
    try:
        statements = ast.parse(source[: first_definition.start()] if first_definition else source).body
    except SyntaxError:
        # What looked like a definition was inside a string.
        statements = ast.parse(source).body
    return tuple(_imported_names(statements, module))


def _imported_names(statements: list[ast.stmt], module: str) -> Iterator[str]:
    """Yield the dotted names that these statements of `module` import when they run."""
    for statement in statements:
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            written_name = "." * statement.level + (statement.module or "")
            origin = resolve_name(written_name, sys.modules[module].__package__)
            yield origin
            # What is imported from a package may itself be a module.
            yield from (f"{origin}.{alias.name}" for alias in statement.names)
        elif isinstance(statement, ast.Try | ast.If):
            is_for_type_checkers = isinstance(statement, ast.If) and "TYPE_CHECKING" in ast.unparse(statement.test)
            if not is_for_type_checkers:
                yield from _imported_names(statement.body + statement.orelse, module)


class _CompileWatcher(event.Listener):
    """Tells the user, once, that a wait is due to the compilation of our `kernels`, and makes that wait shorter.

    The compiler makes millions of small objects, and Python's garbage collector would spend a sixth of the time on
    going through them and all else in the process. So it is paused. numba compiles in one thread at a time.
    """

    kernels: set[object] = set()  # noqa: RUF012
    was_shown = False
    # The kernel for which the collector is paused. Those that it calls are compiled meanwhile.
    pausing_kernel: object = None

    def on_start(self, started: event.Event) -> None:
        dispatcher = started.data["dispatcher"]
        if dispatcher not in self.kernels:
            return
        if not self.was_shown:
            self.was_shown = True
            show_status("scphylo: compiling kernels for this machine; later runs reuse them.")
        if gc.isenabled():
            gc.disable()
            self.pausing_kernel = dispatcher

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] is self.pausing_kernel:
            self.pausing_kernel = None
            gc.enable()


event.register("numba:compile", _CompileWatcher())
