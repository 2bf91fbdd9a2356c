"""The folder that a command writes to. It guards the command's inputs, and holds the results of one run at a time."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

from anndata import AnnData
from cyclopts import Parameter

from scphylo.cli._messages import say
from scphylo_core.runtime.errors import InputError, examples, warn
from scphylo_core.runtime.files import atomic_path, atomic_paths, explaining_lack_of_space
from scphylo_data.formats.h5ad import write_h5ad
from scphylo_data.text.source import ON_OPENING

Folder = Annotated[Path, Parameter(name=["--output", "-o"])]
# For each file's name, the function that writes it to a path.
Writers = dict[str, Callable[[Path], object]]

COUNTS = "counts.h5ad"
SNV_COUNTS = "snv_counts.h5ad"
# The tables and pictures that a command may write, beside the h5ad file that is named after its method.
_FILE_NAMES = (
    "tree.nwk",
    "events.csv",
    "tree_events.csv",
    "clones.csv",
    "subclones.csv",
    "clone_events.csv",
    "clone_tree.png",
    "clone_snvs.csv",
    "placed_snvs.h5ad",
    "genotypes.csv",
    "removed.csv",
    "regions.csv",
    "people.csv",
    "clone_shares.csv",
    "clone_shares.png",
    "ploidy.png",
    "heatmap.png",
    "report.html",
)
_LOCK = ".scphylo-lock"
# The attribute of a run's h5ad file that lists the hashes of its other files. By those, a later run can tell what it
# may remove from a file of the same name that the user made or edited.
_MANIFEST = "scphylo_files"


class OutputFolder:
    """The one place through which a command writes.

    Parameters
    ----------
    path
        The folder, which is made only once there is something to write.
    keys
        The names that the run's h5ad file may get.
    is_beside_others
        Whether the run only adds an h5ad file, a table and a picture under that name, and leaves all else as it is.
    """

    def __init__(self, path: Path, keys: Iterable[str], *, is_beside_others: bool = False) -> None:
        self.path = path.expanduser()
        self._names = () if is_beside_others else _FILE_NAMES
        suffixes = (".h5ad", ".csv", ".png") if is_beside_others else (".h5ad",)
        self._outputs = [
            self.path / name for name in (*(key + suffix for key in keys for suffix in suffixes), *self._names)
        ]
        self._inputs: list[Path] = []
        # The files of counts that this run has written ahead of its results.
        self.kept_names: list[str] = []

        resolved = self.path.resolve()
        nearest_existing = next(folder for folder in (resolved, *resolved.parents) if folder.exists())
        if not nearest_existing.is_dir() or not os.access(nearest_existing, os.W_OK):
            raise InputError(
                f"Cannot write to {path}: {nearest_existing} is not a writable folder. Choose another with -o."
            )

    @contextmanager
    def guarding(self, arguments: Iterable[object]) -> Iterator[None]:
        """Refuse any input that a result would replace.

        The files among the command's `arguments` are checked at once. Those that readers find by themselves in the
        `with` block, such as the matrices in a folder, are checked as they are opened.
        """
        for argument in arguments:
            # A tree or a genome is given as text, which may or may not be a path.
            if isinstance(argument, Path) or (isinstance(argument, str) and os.path.isfile(argument)):  # noqa: PTH113
                self._guard(Path(argument).expanduser())
        token = ON_OPENING.set(self._guard)
        try:
            yield
        finally:
            ON_OPENING.reset(token)

    def keep_counts(self, adata: AnnData, name: str = COUNTS, role: str = "the input") -> None:
        """Save what was counted in alignments at once, so that a later failure does not lose it.

        The user is told that the file can take the `role` of an argument in another run.
        """
        path = self.path / name
        for input in self._inputs:
            _refuse_if_same(input, path)
        with self._locked(), atomic_path(path) as scratch:
            write_h5ad(adata, scratch)
        self.kept_names.append(name)
        say("kept", f"the counts in {path}; give that as {role} to skip the counting")

    def keep_from_failed_run(self, writers: Writers) -> None:
        """Write files that help to understand a failure, unless they would stand among another run's results."""
        if not writers:
            return
        with self._locked():
            if any((self.path / name).exists() for name in _FILE_NAMES if name not in writers):
                return
            for name, write in writers.items():
                with atomic_path(self.path / name) as scratch:
                    write(scratch)

    def publish(self, adata: AnnData, key: str, writers: Writers) -> list[Path]:
        """Write `<key>.h5ad` and the files of `writers`, and remove those of earlier runs. Returns the new paths.

        All of that happens, or none of it.
        """
        paths = [self.path / name for name in (f"{key}.h5ad", *writers)]
        assert set(paths) <= set(self._outputs), "a file that is not listed would not be guarded"
        with self._locked():
            others = [self.path / name for name in self._names if name not in writers and (self.path / name).is_file()]
            earlier_hashes = self._earlier_hashes() if others else set()
            outdated = [path for path in others if _hash_of(path) in earlier_hashes]
            with atomic_paths(paths, removing=outdated) as (h5ad_scratch, *scratches):
                for write, scratch in zip(writers.values(), scratches, strict=True):
                    write(scratch)
                hashes = {name: _hash_of(scratch) for name, scratch in zip(writers, scratches, strict=True)}
                write_h5ad(adata, h5ad_scratch, {_MANIFEST: json.dumps(hashes)})

        if outdated:
            say("removed", f"{', '.join(path.name for path in outdated)}, which an earlier run wrote")
        foreign = [path.name for path in others if path not in outdated]
        if foreign:
            warn(
                f"{self.path} also holds {examples(foreign, len(foreign))}, which this run did not write, and which "
                "may be yours. Move or delete those, so that they are not taken for its results."
            )
        return paths

    def _guard(self, input: Path) -> None:
        self._inputs.append(input)
        for output in self._outputs:
            _refuse_if_same(input, output)

    def _earlier_hashes(self) -> set[str]:
        """The hashes of the tables and pictures that earlier runs wrote here, as far as their h5ad files tell."""
        import h5py

        hashes: set[str] = set()
        for path in filter(Path.is_file, self.path.glob("*.h5ad")):
            with suppress(OSError, KeyError, ValueError), h5py.File(path, "r") as file:
                manifest: Mapping[str, str] = json.loads(file.attrs[_MANIFEST])
                hashes.update(manifest.values())
        return hashes

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Make the folder, and keep other runs from writing to it. The system frees the lock of a killed process."""
        from filelock import FileLock, Timeout

        lock = FileLock(self.path / _LOCK)
        with explaining_lack_of_space(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(blocking=False)
            except Timeout:
                say("waiting", f"for another run, which is writing to {self.path}")
                lock.acquire()
        try:
            yield
        finally:
            # A run that is waiting notices that its file has gone, and makes another. Windows removes it on release.
            with suppress(OSError):
                (self.path / _LOCK).unlink()
            lock.release()


def _refuse_if_same(input: Path, output: Path) -> None:
    """Refuse two names of one file, which may differ by a link, or by letter case on Windows and macOS."""
    if output.exists():
        is_same = input.exists() and input.samefile(output)
    else:
        # A checkpoint is named before it is there.
        is_same = input.name == output.name and input.resolve() == output.resolve()
    if is_same:
        raise InputError(f"The results would replace the input {input}. Choose another folder with -o.")


def _hash_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
