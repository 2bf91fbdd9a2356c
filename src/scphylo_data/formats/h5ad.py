"""Reading h5ad files and zarr folders."""

import os
import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import anndata
from anndata import AnnData

from scphylo_data.text.source import Source

_IN_MEMORY = ("obs", "var", "obsm", "varm", "obsp", "varp", "uns")


def read_anndata(source: Source, *, backed: bool = False) -> AnnData:
    """The file as it is. If `backed`, `X` and the layers stay on disk, to be read a block at a time."""
    is_zarr = source.kind == "folder" and any((source.path / name).exists() for name in (".zgroup", "zarr.json"))
    if source.kind == "folder" and not is_zarr:
        raise source.error("this is a folder. Give the path of the file to read.")
    try:
        if backed:
            return _open(source, is_zarr)
        return anndata.read_zarr(source.path) if is_zarr else anndata.read_h5ad(source.path)
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise source.error(f"this is not a whole h5ad or zarr file ({error}). Copy it again.") from error


def _open(source: Source, is_zarr: bool) -> AnnData:
    """Anndata's own backed mode loads the layers, where the states often are, and does not serve zarr."""
    import h5py
    import zarr

    def on_disk(element: Any) -> Any:
        return element if hasattr(element, "shape") else anndata.io.sparse_dataset(element)

    file = zarr.open_group(source.path, mode="r") if is_zarr else h5py.File(source.path, "r")
    layers = {name: on_disk(file["layers"][name]) for name in (file["layers"] if "layers" in file else ())}  # noqa: SIM401
    has_matrix = "X" in file and file["X"].attrs.get("encoding-type") != "null"
    slots = {slot: anndata.io.read_elem(file[slot]) for slot in _IN_MEMORY if slot in file}
    adata = AnnData(on_disk(file["X"]) if has_matrix else None, layers=layers, **slots)
    if is_zarr:
        adata.write_zarr = partial(_write_zarr, adata, source.path.resolve())
    return adata


def _write_zarr(adata: AnnData, origin: Path, store: Any, *arguments: Any, **options: Any) -> None:
    """Anndata empties a folder before it writes, so saving over the backing store would lose the matrices."""
    if not (isinstance(store, str | os.PathLike) and Path(store).resolve() == origin):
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
