"""Reading AnnData's own formats: h5ad files and zarr folders."""

import os
import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import anndata
from anndata import AnnData

from scphylo_data.text.source import Source

# The slots that are loaded even when the matrices stay on disk.
_IN_MEMORY = ("obs", "var", "obsm", "varm", "obsp", "varp", "uns")


def read_anndata(source: Source, *, backed: bool = False) -> AnnData:
    """The AnnData in the file, unchanged. If `backed`, `X` and the layers stay on disk, to be read in blocks."""
    is_zarr = source.kind == "folder" and any((source.path / name).exists() for name in (".zgroup", "zarr.json"))
    if source.kind == "folder" and not is_zarr:
        raise source.error("this is a folder. Give the path of the file to read.")
    try:
        if backed:
            return _open_backed(source, is_zarr)
        return anndata.read_zarr(_open_zarr(source.path)) if is_zarr else anndata.read_h5ad(source.path)
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise source.error(f"this is not a whole h5ad or zarr file ({error}). Copy it again.") from error


def _open_zarr(path: Path) -> Any:
    """The folder's root group, for reading.

    Its consolidated metadata are ignored, since zarr loses entries there if two names differ only in case, as the
    columns `REGION` and `region` of a COMPASS file do.
    """
    import zarr

    return zarr.open_group(path, mode="r", use_consolidated=False)


def _open_backed(source: Source, is_zarr: bool) -> AnnData:
    """An AnnData whose `X` and layers are arrays on disk.

    Anndata's own backed mode loads the layers, where the states often are, and does not serve zarr.
    """
    import h5py

    file = _open_zarr(source.path) if is_zarr else h5py.File(source.path, "r")
    matrix = None
    if "X" in file and file["X"].attrs.get("encoding-type") != "null":
        matrix = _on_disk(file["X"])
    layers = {}
    if "layers" in file:
        layers = {name: _on_disk(file["layers"][name]) for name in file["layers"]}
    slots = {slot: anndata.io.read_elem(file[slot]) for slot in _IN_MEMORY if slot in file}

    adata = AnnData(matrix, layers=layers, **slots)
    if is_zarr:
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
        AnnData.write_zarr(adata, store, *arguments, **options)
        return

    scratch = Path(tempfile.mkdtemp(prefix=".scphylo-", dir=origin.parent))
    try:
        AnnData.write_zarr(adata, scratch / "new", *arguments, **options)
        origin.rename(scratch / "old")
        (scratch / "new").rename(origin)
    finally:
        if not origin.exists():
            (scratch / "old").rename(origin)
        shutil.rmtree(scratch)
