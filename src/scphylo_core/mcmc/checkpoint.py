"""Saving a run's state to a file, and taking it up again only in the very same run.

The file has three parts: a line that marks it as a checkpoint, a header as one line of JSON, and the pickled state.
"""

import hashlib
import io
import json
import pickle
import sys
from collections.abc import Mapping
from functools import partial
from importlib import metadata
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike, atomic_path, writable_file

# Rises whenever a sampler's state changes its classes or its meaning. Only the present version can be resumed.
FORMAT_VERSION = 3
_MAGIC = b"scphylo checkpoint\n"
# What numpy's arrays, scalars and generators are rebuilt with.
_NUMPY_NAMES = {
    "dtype", "ndarray", "scalar", "_reconstruct", "_frombuffer", "__generator_ctor", "__bit_generator_ctor",
    "PCG64", "SeedSequence", "__pyx_unpickle_SeedSequence",
}  # fmt: skip
_START_AFRESH = "Choose another `checkpoint`, or delete the file to start afresh."


class _Header(NamedTuple):
    """What a checkpoint says of itself. `run` is the hash of the run's inputs, and `sha256` that of the saved state."""

    format_version: int
    release: str
    run: str
    sha256: str


class Checkpoint:
    """A file that holds the state of one run, and that no other run can resume from.

    Parameters
    ----------
    path
        The file, which need not exist yet.
    run
        All data, settings and starting states of the run, in any nesting of containers, objects and functions.
    """

    def __init__(self, path: PathLike, run: Any) -> None:
        self.path = writable_file(path)
        self._run_hash, self._packages = _fingerprint(run)

    def load(self) -> Any:
        """Return the saved state, or None if there is no file yet. Any other file at the path gives an error."""
        if not self.path.exists() or self.path.stat().st_size == 0:
            return None
        with self.path.open("rb") as file:
            if file.read(len(_MAGIC)) != _MAGIC:
                raise InputError(f"{self.path} is not a checkpoint, and would be overwritten. Choose another path.")
            header_line = file.readline()
            content = file.read()

        self._check(_parse_header(header_line), content)
        try:
            return _StateReader(content, self._packages).load()
        except pickle.UnpicklingError as error:
            raise InputError(f"The checkpoint {self.path} cannot be read: {error}. {_START_AFRESH}") from error

    def save(self, state: Any) -> None:
        """Replace the file with one that holds `state`, whole or not at all."""
        content = pickle.dumps(state, protocol=4)
        header = _Header(FORMAT_VERSION, _release(), self._run_hash, hashlib.sha256(content).hexdigest())
        header_line = json.dumps(header._asdict()).encode() + b"\n"
        with atomic_path(self.path) as scratch:
            scratch.write_bytes(_MAGIC + header_line + content)

    def _check(self, header: _Header | None, content: bytes) -> None:
        """Raise an error unless the file is whole, and was written by this release for this run."""
        if header is not None and header.format_version > FORMAT_VERSION:
            raise InputError(
                f"The checkpoint {self.path} is from a newer scphylo. Upgrade scphylo. Or: {_START_AFRESH}"
            )
        if header is None or header.sha256 != hashlib.sha256(content).hexdigest():
            raise InputError(f"The checkpoint {self.path} is truncated or damaged. {_START_AFRESH}")
        if header.release != _release():
            raise InputError(
                f"The checkpoint {self.path} was made by scphylo version {header.release}, whose chains version "
                f"{_release()} cannot resume. Finish the run with that release. Or: {_START_AFRESH}"
            )
        if header.format_version < FORMAT_VERSION:
            raise InputError(
                f"The checkpoint {self.path} was made by an earlier release of scphylo, whose chains this one cannot "
                f"resume. Finish the run with that release. Or: {_START_AFRESH}"
            )
        if header.run != self._run_hash:
            raise InputError(f"The checkpoint {self.path} was made from other data, settings or `rng`. {_START_AFRESH}")


def _parse_header(line: bytes) -> _Header | None:
    """Return the header in a line of JSON, or None if the line is damaged."""
    try:
        fields = json.loads(line)
        return _Header(
            format_version=fields["format_version"],
            # A header without a release is judged by its format version alone.
            release=fields.get("release", _release()),
            run=fields["run"],
            sha256=fields["sha256"],
        )
    except (ValueError, KeyError, TypeError):
        return None


def _release() -> str:
    """Return the version of scphylo, which the core may not import."""
    version = getattr(sys.modules.get("scphylo"), "__version__", None)
    return str(version or metadata.version("scphylo"))


class _StateReader(pickle.Unpickler):
    """Rebuilds arrays and the run's own classes. A plain unpickler would call any function that the file names."""

    def __init__(self, content: bytes, packages: set[str]) -> None:
        super().__init__(io.BytesIO(content))
        self._packages = packages

    def find_class(self, module: str, name: str) -> Any:
        """Return what the file names, if it is one of NumPy's builders or a class defined in the run's packages."""
        package = module.split(".")[0]
        if package == "numpy" and name in _NUMPY_NAMES:
            return super().find_class(module, name)
        if package in self._packages:
            candidate = super().find_class(module, name)
            if isinstance(candidate, type) and candidate.__module__ == module:
                return candidate
        raise pickle.UnpicklingError(f"it holds a {module}.{name}, which is no part of a chain")


def _fingerprint(run: Any) -> tuple[str, set[str]]:
    """Return a hash of every value in `run`, which is the same in any process, and the packages of its classes.

    Each item is either hashed, or replaced by the simpler items that it is made of.
    """
    digest = hashlib.sha256()
    packages = {"scphylo_core"}
    waiting = [run]
    # Functions and objects can refer to themselves, so each is opened once. Holding it keeps its id from being reused.
    visited: dict[int, Any] = {}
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
        elif id(item) in visited or isinstance(item, ModuleType):
            digest.update(b"met,")
        elif isinstance(item, pd.DataFrame | pd.Series | pd.Index):
            waiting.append([pd.util.hash_pandas_object(item).to_numpy()])
        elif hasattr(item, "__qualname__"):  # a function, a method or a class
            visited[id(item)] = item
            waiting.append([item.__qualname__, getattr(item, "__self__", None), _captured_data(item)])
        elif hasattr(item, "__dict__"):  # an instance of a class
            visited[id(item)] = item
            packages.add(type(item).__module__.split(".")[0])
            waiting.append([type(item), vars(item)])
        else:
            digest.update(f"{item!r},".encode())
    return digest.hexdigest(), packages


def _captured_data(function: Any) -> list[Any]:
    """Return the data that a function brings along: its defaults, its closure, and the global data that it names."""
    if not isinstance(function, FunctionType):
        return []
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    global_data = []
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, np.ndarray | pd.DataFrame | pd.Series | list | tuple | float | int):
            global_data.append(value)
    return [function.__defaults__, enclosed, global_data]
