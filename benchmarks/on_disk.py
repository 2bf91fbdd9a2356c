"""The memory that markers take when the states of 100,000 cells by 5,000 bins stay on disk (Linux only)."""

import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import anndata

import scphylo as sp
from common import show, timed
from scale import simulate


def as_zarr(path: Path) -> None:
    anndata.read_h5ad(path).write_zarr(path.with_suffix(".zarr"), chunks=(200, 5000))


def make_markers(path: Path, way: str) -> dict[str, float]:
    sp.pp.markers(sp.datasets.tumour(60, n_bins=300))
    adata = sp.io.read_cn(path.with_suffix(".h5ad" if "h5ad" in way else ".zarr"), backed="memory" not in way)
    if way == "Dask":
        import dask.array

        adata.X = dask.array.from_zarr(adata.X)
    _, seconds = timed(sp.pp.markers, adata)
    peak = int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1])
    return {
        "markers": adata.obsm["markers"].shape[1],
        "seconds": seconds,
        "peak GB of the whole process": peak * 1024 / 1e9,
    }


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        path = Path(folder, "states.h5ad")
        pool.submit(simulate, 100_000, path).result()
        pool.submit(as_zarr, path).result()
        ways = ("h5ad in memory", "h5ad", "zarr", "Dask")
        show("Markers", {way: pool.submit(make_markers, path, way).result() for way in ways})
