"""Saving a run's state to a file, and taking it up again only in the very same run."""

import hashlib
import io
import json
import pickle
import sys
from collections.abc import Mapping
from functools import partial
from importlib import metadata
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike, atomic_path, writable_file

# Rises whenever a sampler's state changes its classes or its meaning. Only the present version can be resumed.
FORMAT_VERSION = 3
_MAGIC = b"scphylo checkpoint\n"
# What numpy's arrays, scalars and generators are rebuilt with.
_NUMPY = {
    "dtype", "ndarray", "scalar", "_reconstruct", "_frombuffer", "__generator_ctor", "__bit_generator_ctor",
    "PCG64", "SeedSequence", "__pyx_unpickle_SeedSequence",
}  # fmt: skip


class Checkpoint:
    """The file at `path`, for the run whose data, settings and starting states are all in `run`."""

    def __init__(self, path: PathLike, run: Any) -> None:
        self.path = writable_file(path)
        self._run, self._packages = _describe(run)

    def load(self) -> Any:
        """The saved state, or None if there is no file yet."""
        if not self.path.exists() or self.path.stat().st_size == 0:
            return None
        cure = "Choose another `checkpoint`, or delete the file to start afresh."
        with self.path.open("rb") as file:
            if file.read(len(_MAGIC)) != _MAGIC:
                raise InputError(f"{self.path} is not a checkpoint, and would be overwritten. Choose another path.")
            line = file.readline()
            content = file.read()
        try:
            header = json.loads(line)
            version, run, digest = (header[name] for name in ("format_version", "run", "sha256"))
        except (ValueError, KeyError, TypeError):
            header = {}
            version = 0
            run = None
            digest = None
        if version > FORMAT_VERSION:
            raise InputError(f"The checkpoint {self.path} is from a newer scphylo. Upgrade scphylo. Or: {cure}")
        if digest != hashlib.sha256(content).hexdigest():
            raise InputError(f"The checkpoint {self.path} is truncated or damaged. {cure}")
        if header.get("release", _release()) != _release():
            raise InputError(
                f"The checkpoint {self.path} was made by scphylo version {header['release']}, whose chains version "
                f"{_release()} cannot resume. Finish the run with that release. Or: {cure}"
            )
        if version < FORMAT_VERSION:
            raise InputError(
                f"The checkpoint {self.path} was made by an earlier release of scphylo, whose chains this one cannot "
                f"resume. Finish the run with that release. Or: {cure}"
            )
        if run != self._run:
            raise InputError(f"The checkpoint {self.path} was made from other data, settings or `rng`. {cure}")
        try:
            return _StateReader(content, self._packages).load()
        except pickle.UnpicklingError as error:
            raise InputError(f"The checkpoint {self.path} cannot be read: {error}. {cure}") from error

    def save(self, state: Any) -> None:
        """Replace the file, whole or not at all."""
        content = pickle.dumps(state, protocol=4)
        header = {
            "format_version": FORMAT_VERSION,
            "release": _release(),
            "run": self._run,
            "sha256": hashlib.sha256(content).hexdigest(),
        }
        with atomic_path(self.path) as scratch:
            scratch.write_bytes(_MAGIC + json.dumps(header).encode() + b"\n" + content)


def _release() -> str:
    return str(getattr(sys.modules.get("scphylo"), "__version__", None) or metadata.version("scphylo"))


class _StateReader(pickle.Unpickler):
    """Rebuilds arrays and the run's own classes. A plain unpickler would call any function that the file names."""

    def __init__(self, content: bytes, packages: set[str]) -> None:
        super().__init__(io.BytesIO(content))
        self._packages = packages

    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if package == "numpy" and name in _NUMPY:
            return super().find_class(module, name)
        if package in self._packages:
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"it holds a {module}.{name}, which is no part of a chain")


def _describe(run: Any) -> tuple[str, set[str]]:
    """A hash of every value in `run` that is the same in any process, and the packages of its own classes."""
    digest = hashlib.sha256()
    packages = {"scphylo_core"}
    waiting = [run]
    # What a function encloses may hold that function, or itself.
    met: dict[int, Any] = {}
    while waiting:
        item = waiting.pop()
        if isinstance(item, np.ndarray) and item.dtype != object:
            digest.update(f"{item.dtype.str}{item.shape}".encode())
            digest.update(np.ascontiguousarray(item).data)
        elif isinstance(item, np.random.Generator):
            waiting.append(item.bit_generator.state)
        elif isinstance(item, np.ndarray | np.generic):
            waiting.append(item.tolist())
        elif isinstance(item, partial):
            waiting.append([item.func, item.args, item.keywords])
        elif isinstance(item, Mapping):
            waiting.append(list(item.items()))
        elif isinstance(item, list | tuple):
            digest.update(b"[%d" % len(item))
            waiting.extend(item)
        elif id(item) in met or isinstance(item, ModuleType):
            digest.update(b"met,")
        elif isinstance(item, pd.DataFrame | pd.Series | pd.Index):
            waiting.append([pd.util.hash_pandas_object(item).to_numpy()])
        elif hasattr(item, "__qualname__"):
            met[id(item)] = item
            waiting.append([item.__qualname__, getattr(item, "__self__", None), _captured(item)])
        elif hasattr(item, "__dict__"):
            met[id(item)] = item
            packages.add(type(item).__module__.partition(".")[0])
            waiting.append([type(item), vars(item)])
        else:
            digest.update(f"{item!r},".encode())
    return digest.hexdigest(), packages


def _captured(function: Any) -> list[Any]:
    """The data that a function brings along: its defaults, what it encloses, and the global arrays that it names."""
    if not isinstance(function, FunctionType):
        return []
    named = [function.__globals__.get(name) for name in function.__code__.co_names]
    arrays = [
        value
        for value in named
        if isinstance(value, np.ndarray | pd.DataFrame | pd.Series | list | tuple | float | int)
    ]
    return [function.__defaults__, [cell.cell_contents for cell in function.__closure__ or ()], arrays]
