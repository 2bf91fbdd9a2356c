"""Compiling ahead of need, in other processes, and sharing what was compiled."""

import gc
import os
import subprocess
import sys

import pytest

from scphylo.cli import main
from scphylo_core.numerics.jit import kernel
from scphylo_tl import _rehearsals

KERNEL = "from scphylo_core.numerics.jit import kernel\n@kernel\ndef half(x): return x / 2\n"


def python(code, folder, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.slow
def test_a_first_tree_leaves_the_kernels_of_the_histories_to_a_second_process(tmp_path):
    code = """
import threading
import scphylo as sp
from numba.core import event

adata = sp.datasets.tumour(200, rng=1)
sp.tl.sitka(adata, n_jobs=2)
for thread in threading.enumerate():
    if thread.name == "scphylo-rehearsal":
        thread.join()
with event.install_recorder("numba:compile") as compiled:
    sp.tl.clones(adata)
print(*{one.data["dispatcher"].py_func.__name__ for _, one in compiled.buffer})
"""
    assert python(code, tmp_path) == []


@pytest.mark.parametrize(("n_jobs", "n_in_each_process"), [(1, []), (2, [2]), (8, [1, 1])])
def test_rehearsals_use_only_spare_cores_and_start_once(n_jobs, n_in_each_process, monkeypatch):
    from scphylo_tl._host import ahead

    started = []
    monkeypatch.setattr(ahead._Starter, "has_started", False)
    monkeypatch.setattr(ahead, "is_cached_kernel", lambda dispatcher: True)
    monkeypatch.setattr(
        ahead, "start_rehearsal", lambda *names: started.append(len(names)) or subprocess.Popen(["true"])
    )
    for _ in range(2):
        with ahead.compiling_ahead(n_jobs):
            kernel(eval("lambda: 1"))()
    assert started == n_in_each_process


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scphylo.ScphyloWarning")
@pytest.mark.parametrize("name", _rehearsals.REHEARSALS)
def test_each_rehearsal_runs(name):
    assert _rehearsals.REHEARSALS[name]() is None


def test_the_command_names_a_group_that_failed(monkeypatch, capsys):
    monkeypatch.setattr(_rehearsals, "REHEARSALS", {"unknown": None})
    assert main(["compile"]) == 2
    assert "unknown (KeyError" in capsys.readouterr().err


def test_the_command_refuses_a_cache_that_cannot_be_written(tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert main(["compile"]) == 2
    assert "Set NUMBA_CACHE_DIR" in capsys.readouterr().err


@pytest.mark.slow
def test_a_cache_that_can_only_be_read_is_used(tmp_path):
    (tmp_path / "plug.py").write_text(KERNEL)
    use = "from plug import half; print(half(3), sum(half.stats.cache_hits.values()))"
    assert python(use, tmp_path) == ["1.5", "0"]
    # Permissions do not bind the root user, as whom the tests may run.
    read_only = "import os; access = os.access; os.access = lambda p, m: '/cache/' not in str(p) and access(p, m); "
    assert python(read_only + use, tmp_path, XDG_CACHE_HOME=str(tmp_path / "own")) == ["1.5", "1"]


@pytest.mark.slow
def test_code_that_another_process_saved_for_other_types_is_not_run(tmp_path):
    (tmp_path / "plug.py").write_text(KERNEL)
    python("from plug import half; half(3.5); half(3)", tmp_path)
    for_floats, for_integers = sorted((tmp_path / "cache").rglob("plug.half*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert python("from plug import half; print(half(3.5))", tmp_path) == ["1.75"]


@pytest.mark.parametrize("is_enabled", [True, False])
def test_the_garbage_collector_is_left_as_it_was(is_enabled, tmp_path, monkeypatch):
    name = f"plug_{is_enabled}"
    (tmp_path / f"{name}.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    half = __import__(name).half
    if not is_enabled:
        gc.disable()
    try:
        half(1)
        with pytest.raises(Exception, match="Failed in nopython"):
            half("text")
        assert gc.isenabled() == is_enabled
    finally:
        gc.enable()
