"""How the time grows when the input does, for the steps in which it could grow faster."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.ndimage import gaussian_filter1d

import scphylo as sp
from common import data, show, timed, tumour_path, warm_up

# The columns of a COMPASS table that describe its variants.
N_DESCRIBING = 7


def write_panel(times: int, folder: Path) -> Path:
    """The tables of AML-38-001 with each cell that many times. Returns the path of the variants."""
    variants = pd.read_csv(data("panels/AML-38-001_variants.csv.gz"))
    regions = pd.read_csv(data("panels/AML-38-001_regions.csv.gz"), header=None, index_col=0)
    cells = pd.concat([variants.iloc[:, N_DESCRIBING:]] * times, axis=1, ignore_index=True).add_prefix("cell")
    path = folder / f"times{times}_variants.csv"
    variants.iloc[:, :N_DESCRIBING].join(cells).to_csv(path, index=False)
    pd.concat([regions] * times, axis=1).to_csv(folder / f"times{times}_regions.csv", header=False)
    return path


def panel(times: int, folder: Path) -> dict[str, float]:
    snvs, reading = timed(sp.io.read_snv, write_panel(times, folder))
    return {"read a panel of 7,016 cells": reading, "fit that panel": timed(sp.tl.panel_tree, snvs)[1]}


def noisy_calls(times: int) -> AnnData:
    """Calls of 400 cells of SA501 from reads with correlated noise, with each bin of 500 kb cut in `times` parts."""
    tumour = sp.io.read_cn(tumour_path("SA501"))[:400]
    width = 500_000 // times
    var = tumour.var.loc[tumour.var_names.repeat(times), ["chr", "start"]].reset_index(drop=True).rename(index=str)
    var["start"] += np.tile(np.arange(times) * width, tumour.n_vars)
    random = np.random.default_rng(0)
    var = var.assign(end=var["start"] + width - 1, gc=random.normal(0.42, 0.03, len(var)))
    noise = gaussian_filter1d(random.normal(size=(tumour.n_obs, len(var))), 0.8 * times, axis=1)
    depth = 150 / times * np.repeat(tumour.X.clip(0), times, axis=1) * np.exp(0.15 * noise / noise.std())
    adata = AnnData(random.poisson(depth).astype(np.int32), var=var)
    sp.tl.call_cn(adata)
    return adata


def trees(times: int, folder: Path) -> dict[str, float]:
    snvs = sp.sim.mutations(100 * times, n_mutations=1000)
    return {
        "sitka on noisy calls in 3,962 bins": timed(sp.tl.sitka, noisy_calls(times))[1],
        'preset="cell" on the SNVs of 100 cells': timed(sp.tl.sitka, snvs, preset="cell")[1],
    }


def wide_table(times: int, folder: Path) -> dict[str, float]:
    adata = sp.datasets.tumour(2000 * times, n_bins=4000)
    path = folder / "wide.csv"
    table = adata.var[["chr", "start", "end"]].join(adata.to_df().T)
    table.to_csv(path, index=False)
    options = {"delimiter": ",", "skiprows": 1, "usecols": range(3, table.shape[1])}
    return {
        "read_cn on a wide table of 2,000 cells": timed(sp.io.read_cn, path)[1],
        "numpy.loadtxt on that table": timed(np.loadtxt, path, np.int8, **options)[1],
    }


def seconds(times: int) -> dict[str, float]:
    steps: list[Callable[[int, Path], dict[str, float]]] = [panel, trees, wide_table]
    with tempfile.TemporaryDirectory() as folder:
        return {name: own for step in steps for name, own in step(times, Path(folder)).items()}


if __name__ == "__main__":
    warm_up("clone")
    seconds(1)
    usual = seconds(1)
    tenfold = seconds(10)
    growth = {name: tenfold[name] / usual[name] for name in usual}
    show("Seconds", {"usual size": usual, "ten times": tenfold, "growth": growth})
