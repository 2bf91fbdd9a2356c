"""Reading a long table of 5,000 cells by 6,000 bins, beside pandas.read_csv."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

import scphylo as sp
from common import measured, show

READERS = {"read_cn": sp.io.read_cn, "read_csv": pd.read_csv}


def write_table(n_cells: int, path: Path) -> None:
    adata = sp.sim.copy_number(n_cells, n_bins=6000, jitter=0.3)
    random = np.random.default_rng(0)
    places = {
        name: pa.array(adata.var[name].to_numpy(str if name == "chr" else int)) for name in ("chr", "start", "end")
    }
    with path.open("wb") as handle:
        handle.write(b"cell_id,chr,start,end,state,copy\n")
        for cell, states in zip(adata.obs_names, adata.X, strict=True):
            copy = np.round(states + random.normal(0, 0.3, len(states)), 6)
            table = pa.table(
                {"cell_id": pa.repeat(f"SA000-A12345B-{cell}", len(states)), **places, "state": states, "copy": copy}
            )
            csv.write_csv(table, handle, csv.WriteOptions(include_header=False, quoting_style="none"))


def read(name: str, path: Path) -> tuple[float, float]:
    return measured(READERS[name], path)


if __name__ == "__main__":
    table = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        for n_cells in (500, 5000):
            write_table(n_cells, path := Path(folder, "long.csv"))
            ours, theirs = (pool.submit(read, name, path).result() for name in READERS)
            table[f"{n_cells:,} cells"] = {
                "read_cn, seconds": ours[0],
                "read_csv, seconds": theirs[0],
                "time ratio": ours[0] / theirs[0],
                "read_cn, GB": ours[1],
                "read_csv, GB": theirs[1],
            }
    show("Long tables", table)
    small, large = (row["read_cn, seconds"] for row in table.values())
    print(f"Ten times the rows take {large / small:.1f} times as long.")
