"""Kill a checkpointed run at random moments, resume it, and print what came of each trial.

It runs as a program of its own, so that forking is safe, and no trial pays for the imports.
"""

import json
import os
import signal
import sys
import time
import warnings
from pathlib import Path

import anndata
import numpy as np

import scphylo as sp
from scphylo.cli import _outputs
from scphylo.cli._folder import OutputFolder
from scphylo_core.mcmc import chains
from scphylo_core.mcmc.checkpoint import Checkpoint

RUNS = {
    "sitka": (lambda: sp.datasets.tumour(60, n_bins=300), {"n_chains": 2, "n_draws": 6}),
    "panel_tree": (lambda: sp.datasets.panel(40, n_sites=20), {"n_chains": 2, "n_draws": 8}),
    "siclonefit": (
        lambda: sp.datasets.panel(40, n_sites=20),
        {"preset": "paper", "n_chains": 2, "burn_in": 12, "n_draws": 8, "thin": 1},
    ),
    "scsnvcna": (
        lambda: sp.sim.unpaired_snvs(40, n_snvs=30, n_leaves=4),
        {"n_restarts": 2, "n_jumps": 20, "n_draws": 20},
    ),
}


def main(name, folder, n_trials):
    def run(where):
        where.mkdir(exist_ok=True)
        fitted = getattr(sp.tl, name)(adata, copy=True, checkpoint=where / "checkpoint", **options)
        results = _outputs.Results(fitted, name, None)
        _outputs.write_outputs(results, OutputFolder(where, [name]), {"genome": None, "genes": None})
        return fitted.uns[name]["id"]

    def note_steps(checkpoint):
        saved = load(checkpoint)
        resumed_at.append(saved[0] if saved else 0)
        return saved

    def is_whole(path):
        if path.suffix == ".h5ad":
            return anndata.read_h5ad(path).uns[name]["id"] == unbroken
        return path.read_bytes() == (folder / "whole" / path.name).read_bytes()

    # Saving after every step makes it likely that a kill lands inside a write.
    chains._ROUND_SECONDS = 0
    chains._ROUND_OVER_SAVE_TIME = 0
    sp.pl.heatmap = sp.pl.genotypes = lambda *_, save, **__: save.write_bytes(b"picture")
    _outputs.write_report = lambda _, path, **__: path.write_bytes(b"page")
    make_data, options = RUNS[name]
    adata = make_data()
    resumed_at = []
    load = Checkpoint.load
    unbroken = getattr(sp.tl, name)(adata, copy=True, **options).uns[name]["id"]
    run(folder / "warm")
    started = time.perf_counter()
    run(folder / "whole")
    seconds = time.perf_counter() - started
    Checkpoint.load = note_steps
    trials = []
    for trial, share in enumerate(np.random.default_rng(0).random(n_trials)):
        where = folder / str(trial)
        if (child := os.fork()) == 0:
            run(where)
            os._exit(0)
        # Every other kill waits for the first checkpoint, however long the start takes.
        deadline = time.perf_counter() + 60
        waits_for_checkpoint = trial % 2 == 1
        while waits_for_checkpoint and not (where / "checkpoint").exists() and time.perf_counter() < deadline:
            time.sleep(0.002)
        time.sleep((0.3 if waits_for_checkpoint else 1.2) * share * seconds)
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        left = [path for path in where.glob("[!.]*") if path.name != "checkpoint"]
        are_whole = all(is_whole(path) for path in left)
        trials.append({"files_whole": are_whole, "same": run(where) == unbroken, "resumed_at": resumed_at[-1]})
    print(json.dumps(trials))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
