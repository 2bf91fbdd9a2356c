"""Time and memory of the default preset on 10,000 and 100,000 simulated cells by 5,000 bins."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import anndata

import scphylo as sp
from common import measured, show, timed, warm_up


def simulate(n_cells: int, path: Path) -> float:
    options = {
        "n_bins": 5000,
        "jitter": 0.15,
        "fp": 0.001,
        "fn": 0.0005,
        "doubled_calls": 0.02,
        "events_per_branch": 1.5,
    }
    adata, seconds = timed(sp.sim.copy_number, n_cells, **options)
    del adata.layers["truth_profile"]
    adata.write_h5ad(path)
    return seconds


def analyse(path: Path) -> dict[str, float]:
    warm_up("clone")
    adata = anndata.read_h5ad(path)
    steps = {
        "sitka": lambda: sp.tl.sitka(adata),
        "clones": lambda: sp.tl.clones(adata),
        "heatmap": lambda: sp.pl.heatmap(adata, color="clone", save=path.with_suffix(".png")),
        "h5ad": lambda: adata.write_h5ad(path),
    }
    row = {}
    for name, step in steps.items():
        row[f"{name}, seconds"], row[f"{name}, GB"] = measured(step)
    return row | {"quartet error": sp.tl.compare_trees("sitka", "truth", adata=adata)["quartet_error"]}


if __name__ == "__main__":
    table = {}
    # Fresh processes, so that memory freed earlier cannot hide a peak.
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        for n_cells in (10_000, 100_000):
            path = Path(folder, f"{n_cells}.h5ad")
            table[f"{n_cells:,}"] = {"simulation, seconds": pool.submit(simulate, n_cells, path).result()}
            table[f"{n_cells:,}"] |= pool.submit(analyse, path).result()
    small, large = table.values()
    show("Cells", table | {"ratio": {name: large[name] / small[name] for name in small if "seconds" in name}})
