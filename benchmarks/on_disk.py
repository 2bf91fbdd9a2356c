"""Markers of 100,000 cells by 5,000 bins whose states stay on disk, and one Dask worker against two (Linux only)."""

import tempfile
from pathlib import Path

import anndata
from distributed import Client, LocalCluster

import large
import scphylo as sp
from common import in_new_process, measured, show, timed, warm_up

LOOPBACK = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def prepare(path: Path) -> None:
    adata = large.resampled(100_000)
    adata.write_h5ad(path)
    adata.write_zarr(path.with_suffix(".zarr"))


def make_markers(path: Path, way: str) -> dict[str, float]:
    sp.pp.markers(sp.datasets.tumour(60, n_bins=300))
    adata = sp.io.read_cn(path.with_suffix(".h5ad" if "h5ad" in way else ".zarr"), backed="memory" not in way)
    if way == "Dask":
        import dask.array

        adata.X = dask.array.from_zarr(adata.X)
    return dict(zip(("seconds", "peak GB"), measured(sp.pp.markers, adata), strict=True))


def on_workers(path: Path, n_workers: int) -> dict[str, float]:
    """Each worker has one thread. Each call is made twice, and the second is timed."""
    states = anndata.read_h5ad(path)
    counts = sp.sim.read_counts(2500, bin_size=500_000)
    calls = {"call_cn": (sp.tl.call_cn, counts), "markers": (sp.pp.markers, states), "sitka": (sp.tl.sitka, states)}
    cluster = LocalCluster(
        n_workers=n_workers, threads_per_worker=1, worker_dashboard_address="127.0.0.1:0", **LOOPBACK
    )
    with cluster, Client(cluster) as client:
        return {
            name: [timed(tool, adata, executor=client, n_jobs=1, key_added="timed")[1] for _ in range(2)][1]
            for name, (tool, adata) in calls.items()
        }


if __name__ == "__main__":
    warm_up("clone")
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(prepare, path := Path(folder, "states.h5ad"))
        ways = ("h5ad in memory", "h5ad", "zarr", "Dask")
        show("Markers", {way: in_new_process(make_markers, path, way) for way in ways})
        one = on_workers(path, 1)
        two = on_workers(path, 2)
    show("Seconds", {"one worker": one, "two": two, "gain": {name: one[name] / two[name] for name in one}})
