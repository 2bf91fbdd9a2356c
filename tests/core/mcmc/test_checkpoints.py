"""A run resumes from its own checkpoint to the same result, and refuses any other file."""

import contextlib
import hashlib
import json
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import scphylo as sp
from scphylo_core.mcmc import chains
from scphylo_core.mcmc.checkpoint import Checkpoint
from scphylo_core.runtime.files import atomic_path
from support.data import contents, unchanged


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
@pytest.mark.parametrize("name", ["sitka", "panel_tree", "siclonefit", "scsnvcna"])
def test_a_run_killed_at_random_moments_resumes_to_the_same_result(name, tmp_path):
    script = Path(__file__).with_name("kill_and_resume.py")
    done = subprocess.run([sys.executable, script, name, tmp_path, "6"], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    trials = pd.DataFrame(json.loads(done.stdout))
    assert len(trials) == 6
    assert trials[["files_whole", "same"]].all(axis=None)
    assert trials["resumed_at"].nunique() >= 2


@pytest.mark.parametrize(("preset", "least_calls"), [("clone", 12), ("paper", 25)])
def test_an_interrupt_after_any_step_changes_nothing(preset, least_calls, tmp_path, monkeypatch):
    adata = sp.datasets.tumour(40, n_bins=200)
    save = Checkpoint.save
    options = {"preset": preset, "n_temperatures": 2, "n_draws": 3, "thin": 2, "n_chains": 2}
    unbroken = contents(sp.tl.sitka(adata, copy=True, **options))
    n_calls = 0

    def save_and_stop(checkpoint, state):
        save(checkpoint, state)
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", save_and_stop)
    monkeypatch.setattr(chains, "_ROUND_SECONDS", 0)
    before = contents(adata)
    while "sitka" not in adata.uns:
        assert contents(adata) == before
        n_calls += 1
        with contextlib.suppress(KeyboardInterrupt):
            sp.tl.sitka(adata, checkpoint=tmp_path / "run", **options)
    assert n_calls > least_calls
    assert contents(adata) == unbroken


@pytest.fixture
def saved(tumour, tmp_path):
    sp.tl.sitka(tumour, checkpoint=tmp_path / "run", copy=True)
    return tmp_path / "run"


@pytest.mark.parametrize(
    "change", [{"rng": 1}, {"n_draws": 7}, {"burn_in": 21}, {"fn_bound": 0.4}, {"n_chains": 2}, "cells"], ids=str
)
def test_a_checkpoint_of_another_run_is_refused(tumour, saved, change):
    adata = tumour[1:].copy() if change == "cells" else tumour
    options = {} if change == "cells" else change
    before = saved.read_bytes()
    with unchanged(adata), pytest.raises(sp.InputError, match="other data, settings"):
        sp.tl.sitka(adata, checkpoint=saved, **options)
    assert saved.read_bytes() == before


def with_other_content(whole):
    """The checkpoint with a valid header, but with a pickled function in place of the chains."""
    magic, line, _ = whole.split(b"\n", 2)
    content = pickle.dumps(os.getcwd)
    header = json.loads(line)
    header["sha256"] = hashlib.sha256(content).hexdigest()
    return b"\n".join([magic, json.dumps(header).encode(), content])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda whole: whole[:-9], "damaged"),
        (lambda whole: whole[:30], "damaged"),
        (lambda whole: b"my notes", "not a checkpoint"),
        (lambda whole: whole.replace(b'"format_version": ', b'"format_version": 9'), "newer scphylo"),
        (lambda whole: re.sub(rb'"format_version": \d+', b'"format_version": 1', whole), "earlier release"),
        (with_other_content, "no part of a chain"),
    ],
)
def test_other_files_are_refused_and_kept(tumour, saved, spoil, cause):
    spoilt = spoil(saved.read_bytes())
    saved.write_bytes(spoilt)
    with pytest.raises(sp.InputError, match=cause):
        sp.tl.sitka(tumour, checkpoint=saved)
    assert saved.read_bytes() == spoilt


def test_the_next_write_clears_what_a_killed_one_left(tmp_path):
    for name in (".scphylo-0123abcd-a.txt", ".scphylo-0123abcd-b.txt"):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (0, 0))
    with atomic_path(tmp_path / "a.txt") as scratch:
        scratch.write_text("new")
    assert {path.name for path in tmp_path.iterdir()} == {"a.txt", ".scphylo-0123abcd-b.txt"}
