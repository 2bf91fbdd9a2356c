"""SCsnvcna's errors and CPU time on its authors' data, the paper's experiments, and growth."""

import sys
from pathlib import Path

import pandas as pd

import scphylo as sp
from common import cpu_seconds, data, show

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.scsnvcna_sets import load

SETS = ["default_a", "high_fn", "losses", "snv200", "crc2"]
EXPERIMENTS = {
    "default": {},
    "11: bias": {"bias": 0.4},
    "12: multinomial": {"multinomial": True},
    "13: silent": {"silent_nodes": 0.25},
    "14: missing": {"missing_leaves": 0.25},
    "15: bulk": {"bulk_samples": 8},
}


def scores(snvs, **options) -> dict[str, float]:
    seconds = cpu_seconds(sp.tl.scsnvcna, snvs, **options)
    return {**(sp.metrics.placement_errors(snvs) if "truth" in snvs.uns else {}), "CPU seconds": seconds}


if __name__ == "__main__":
    scores(sp.sim.unpaired_snvs(n_leaves=2))
    table = {}
    for name in SETS:
        runs = pd.DataFrame([scores(load(data(f"scsnvcna/{name}"), seed=seed), rng=seed) for seed in range(3)])
        table[name] = runs.max().to_dict()
    show("Free cells, worst of three seeds", table)
    runs = {
        name: [scores(sp.sim.unpaired_snvs(rng=seed, **options)) for seed in range(3)]
        for name, options in EXPERIMENTS.items()
    }
    show("Experiments, mean of three tumours", {name: dict(pd.DataFrame(rows).mean()) for name, rows in runs.items()})
    shapes = [(500, 200), (5000, 200), (500, 2000)]
    seconds = {f"{n} x {m}": scores(sp.sim.unpaired_snvs(n, n_snvs=m))["CPU seconds"] for n, m in shapes}
    show(
        "Cells by SNVs",
        {shape: {"CPU seconds": took, "ratio": took / seconds["500 x 200"]} for shape, took in seconds.items()},
    )
