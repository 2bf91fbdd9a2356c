"""Reading and writing AnnData's own formats: h5ad files and zarr folders."""

import io
import math
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import anndata
from anndata import AnnData

from scphylo_core.runtime.errors import InputError, check_memory
from scphylo_core.runtime.parallel import blocks
from scphylo_data.inputs.matrices import DECODING_ERRORS
from scphylo_data.storage.checks import layer_names
from scphylo_data.text.source import Source

# The slots that are loaded even when the matrices stay on disk.
_IN_MEMORY = ("obs", "var", "obsm", "varm", "obsp", "varp", "uns")
# The entries of a matrix on disk that are copied at a time, unless its chunks are larger.
_ENTRIES_COPIED = 50_000_000


def read_anndata(source: Source, *, backed: bool = False) -> AnnData:
    """The AnnData in the file, unchanged. If `backed`, `X` and the layers stay on disk, to be read in blocks."""
    if source.kind == "folder" and not source.is_zarr:
        raise source.error("this is a folder. Give the path of the file to read.")
    with _reading(source):
        if backed:
            return _open_backed(source)
        with _opened(source) as file:
            _check_size(source, file)
            return anndata.read_zarr(file) if source.is_zarr else anndata.read_h5ad(source.path)


def write_h5ad(adata: AnnData, path: Path, attributes: Mapping[str, str] | None = None) -> None:
    """Write a compressed h5ad file, with any `attributes` on its root group, which anndata passes over.

    The file is put together in memory, because HDF5 crashes the process if the disk fills up under it.
    """
    import h5py

    adata.strings_to_categoricals()
    image = io.BytesIO()
    # Older anndata reads the strings that newer ones write, but writes them back only if told to.
    with anndata.settings.override(allow_write_nullable_strings=True), h5py.File(image, "w") as file:
        anndata.io.write_elem(file, "/", adata, dataset_kwargs={"compression": "gzip", "compression_opts": 1})
        if adata.raw is None:
            # `AnnData.write_h5ad` leaves it out, and other programs expect that.
            file.pop("raw", None)
        file.attrs.update(attributes or {})
    path.write_bytes(image.getbuffer())


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    """Turn the errors of a damaged store in the `with` block into an InputError."""
    try:
        yield
    except InputError:
        raise
    except (*DECODING_ERRORS, KeyError, TypeError) as error:
        raise source.error(
            f"this is not a whole h5ad or zarr file, or it is damaged ({error}). Copy it again."
        ) from error


def _opened(source: Source) -> AbstractContextManager[Any]:
    """The root group of the store, for reading."""
    import h5py

    return nullcontext(_open_zarr(source.path)) if source.is_zarr else h5py.File(source.path, "r")


def _check_size(source: Source, file: Any) -> None:
    """Refuse to load dense matrices that cannot fit in memory."""
    matrices = [file["X"]] if "X" in file else []
    if "layers" in file:
        matrices += [file["layers"][name] for name in file["layers"]]
    dense_matrices = [matrix for matrix in matrices if getattr(matrix, "shape", None)]
    n_bytes = sum(math.prod(matrix.shape) * matrix.dtype.itemsize for matrix in dense_matrices)
    cure = "Leave copy numbers on disk with `backed=True` (--backed), or use fewer cells or wider bins."
    check_memory(n_bytes, f"{source.path}: its matrices", cure)


def _open_zarr(path: Path) -> Any:
    """The folder's root group, for reading.

    Its consolidated metadata are ignored, since zarr loses entries there if two names differ only in case, as the
    columns `REGION` and `region` of a COMPASS file do.
    """
    import zarr

    return zarr.open_group(path, mode="r", use_consolidated=False)


def _open_backed(source: Source) -> AnnData:
    """An AnnData whose `X` and layers are arrays on disk.

    Anndata's own backed mode loads the layers, where the states often are, and does not serve zarr.
    """
    import h5py

    file = _open_zarr(source.path) if source.is_zarr else h5py.File(source.path, "r")
    matrix = None
    if "X" in file and file["X"].attrs.get("encoding-type") != "null":
        matrix = _on_disk(file["X"])
    layers = {}
    if "layers" in file:
        layers = {name: _on_disk(file["layers"][name]) for name in file["layers"]}
    slots = {slot: anndata.io.read_elem(file[slot]) for slot in _IN_MEMORY if slot in file}

    adata = AnnData(matrix, layers=layers, **slots)
    if source.is_zarr:
        adata.write_zarr = partial(_write_zarr, adata, source.path.resolve())
    return adata


def _on_disk(element: Any) -> Any:
    """A stored matrix that can be sliced without being loaded. A sparse one is a group of arrays, with no shape."""
    return element if hasattr(element, "shape") else anndata.io.sparse_dataset(element)


def _write_zarr(adata: AnnData, origin: Path, store: Any, *arguments: Any, **options: Any) -> None:
    """Write as `AnnData.write_zarr` does, but safely over the folder `origin` from which the matrices are read.

    Anndata empties a folder before it writes, which would lose them. So a new folder is written, and then swapped in.
    """
    is_origin = isinstance(store, str | os.PathLike) and Path(store).resolve() == origin
    if not is_origin:
        _stream_to_zarr(adata, store, *arguments, **options)
        return

    scratch = Path(tempfile.mkdtemp(prefix=".scphylo-", dir=origin.parent))
    try:
        _stream_to_zarr(adata, scratch / "new", *arguments, **options)
        origin.rename(scratch / "old")
        (scratch / "new").rename(origin)
    finally:
        if not origin.exists():
            (scratch / "old").rename(origin)
        shutil.rmtree(scratch)


def _stream_to_zarr(adata: AnnData, store: Any, *arguments: Any, **options: Any) -> None:
    """Write as `AnnData.write_zarr` does, but copy dense matrices on disk in slabs, where anndata loads them whole.

    They keep their chunks. A call with any options, or for a store that is no path, is left to anndata.
    """
    import zarr

    matrices = {"X": adata.X} | {f"layers/{name}": adata.layers[name] for name in layer_names(adata)}
    on_disk = {path: matrix for path, matrix in matrices.items() if isinstance(matrix, zarr.Array)}
    if arguments or options or not on_disk or not isinstance(store, str | os.PathLike):
        AnnData.write_zarr(adata, store, *arguments, **options)
        return

    adata.strings_to_categoricals()
    rest = AnnData(
        X=None if "X" in on_disk else adata.X,
        layers={name: adata.layers[name] for name in layer_names(adata) if f"layers/{name}" not in on_disk},
        raw=adata.raw,
        **{slot: getattr(adata, slot) for slot in _IN_MEMORY},
    )
    rest.write_zarr(store)

    group = zarr.open_group(store, mode="r+", use_consolidated=False)
    for path, matrix in on_disk.items():
        copy = group.create_array(path, shape=matrix.shape, dtype=matrix.dtype, chunks=matrix.chunks, overwrite=True)
        copy.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
        height = matrix.chunks[0]
        for slab in blocks(math.ceil(matrix.shape[0] / height), height * matrix.shape[1], _ENTRIES_COPIED):
            rows = slice(slab.start * height, slab.stop * height)
            copy[rows] = matrix[rows]
    with warnings.catch_warnings():
        # zarr warns that its format 3 does not specify these metadata yet. anndata writes them all the same.
        warnings.filterwarnings("ignore", message=".*onsolidated metadata")
        zarr.consolidate_metadata(group.store)
