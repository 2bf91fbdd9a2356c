"""Trees fitted on odd chromosomes (with X and Y) and scored on even ones."""

import numpy as np

import scphylo as sp
from common import TUMOURS, neighbour_joining, show, tumour_path


def benchmark(name: str) -> dict[str, float]:
    methods = {"default": "sitka", "NJ": neighbour_joining}
    scores = sp.tl.held_out_fit(sp.io.read_cn(tumour_path(name)), methods)["explained"]
    return scores.to_dict()


if __name__ == "__main__":
    table = {name: benchmark(name) for name in TUMOURS}
    table["mean"] = {method: np.mean([table[name][method] for name in TUMOURS]) for method in ("default", "NJ")}
    show("Held-out variance explained", {k: row | {"ratio": row["default"] / row["NJ"]} for k, row in table.items()})
