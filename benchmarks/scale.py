"""The default preset on up to 300,000 cells in memory, and on a million in a zarr store (Linux only)."""

import tempfile
from pathlib import Path

import anndata
import numpy as np

import large
import scphylo as sp
from common import in_new_process, neighbour_joining, peak_gb, show, timed, tumour_path, warm_up

SIZES = {"resampled": 300_000, "simulated": 100_000}


def prepare(name: str, folder: Path) -> None:
    adata = getattr(large, name)(SIZES[name])
    adata.write_h5ad(folder / f"{name}.h5ad")
    if name == "simulated":
        large.write_repeated(adata, 10, folder / "million.zarr")


def analyse(path: Path) -> dict[str, float]:
    warm_up("clone")
    adata = sp.io.read_cn(path, backed=True) if path.suffix == ".zarr" else anndata.read_h5ad(path)
    save = adata.write_zarr if path.suffix == ".zarr" else adata.write_h5ad
    steps = {
        "sitka": lambda: sp.tl.sitka(adata),
        "clones": lambda: sp.tl.clones(adata),
        "heatmap": lambda: sp.pl.heatmap(adata, color="clone", save=path.with_suffix(".png")),
        "saving": lambda: save(path.with_stem("saved")),
    }
    row = {}
    for name, step in steps.items():
        row[f"{name}, seconds"] = timed(step)[1]
        row[f"{name}, peak GB so far"] = peak_gb()
    is_rare = np.asarray(adata.obs["is_rare"])
    row["markers"] = adata.obsm["sitka_markers"].shape[1]
    row["rare clone, best clade"] = large.best_clade(sp.get.tree(adata, "sitka"), is_rare)
    row["rare clone, best subclone"] = large.best_label(adata.obs["clone_sub"], is_rare)
    if "truth" in adata.uns:
        row["quartet error"] = sp.metrics.compare_trees("sitka", "truth", adata=adata)["quartet_error"]
    return row


def resolve() -> dict[str, float]:
    warm_up("cell")
    adata = large.resampled(50_000)
    return {
        "seconds": timed(sp.tl.sitka, adata, preset="cell")[1],
        "peak GB": peak_gb(),
        "markers": adata.obsm["sitka_markers"].shape[1],
        "rare clone, best clade": large.best_clade(sp.get.tree(adata, "sitka"), np.asarray(adata.obs["is_rare"])),
    }


if __name__ == "__main__":
    warm_up()
    _, peer = timed(neighbour_joining, sp.io.read_cn(tumour_path("SA1035")))
    with tempfile.TemporaryDirectory() as folder:
        for name in SIZES:
            in_new_process(prepare, name, Path(folder))
        files = ("resampled.h5ad", "simulated.h5ad", "million.zarr")
        table = {name: in_new_process(analyse, Path(folder, name)) for name in files}
    for row in table.values():
        row["sitka / NJ on SA1035"] = row["sitka, seconds"] / peer
        row["clones / sitka"] = row["clones, seconds"] / row["sitka, seconds"]
    show(f"Large samples; NJ took {peer:.1f} s", table)
    show('The preset "cell"', {"50,000 cells of SA1035": in_new_process(resolve)})
