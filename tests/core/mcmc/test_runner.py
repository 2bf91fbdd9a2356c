"""Running chains, stopping them, and what a run rests on: safe writing and the cache of kernels."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest

from scphylo import InputError
from scphylo_core.mcmc.chains import ChainRunner
from scphylo_core.runtime.files import atomic_path
from scphylo_core.runtime.parallel import count_threads


@pytest.mark.parametrize("make", [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(1, get_context("spawn"))])
def test_chains_advance_on_any_executor(make):
    with make() as executor:
        runner = ChainRunner(list.pop, [[1, 2, 3], [4, 5, 6]], executor=executor)
        runner.advance_to(2)
    assert runner.chains == [[1], [4]]


@pytest.fixture
def interruptible():
    """A shell starts background jobs with Ctrl-C ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
@pytest.mark.usefixtures("interruptible")
def test_ctrl_c_returns_while_a_step_runs_and_stops_the_chains():
    released = threading.Event()
    workers = []

    def step(chain):
        workers.append(threading.current_thread())
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        chain.append(released.wait(30))

    chains = [[], []]
    with pytest.raises(KeyboardInterrupt):
        ChainRunner(step, chains, n_jobs=1).advance_to(1000)
    assert chains == [[], []]
    released.set()
    workers[0].join(30)
    assert chains == [[True], []]


def test_an_error_in_a_chain_reaches_the_caller():
    with pytest.raises(IndexError):
        ChainRunner(list.pop, [[1]]).advance_to(2)
    with pytest.raises(InputError, match="n_jobs"):
        count_threads(0)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def fail():
        with atomic_path(tmp_path / "a.txt") as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fail()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.txt": "old"}


def test_cached_kernels_follow_a_change_in_another_file(tmp_path):
    package = tmp_path / "plug"
    package.mkdir()
    header = "from scphylo_core.numerics.jit import kernel\n"
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(header + "from .callee import inner\n@kernel\ndef outer(): return inner()\n")

    def run(value, cache):
        (package / "callee.py").write_text(header + f"@kernel\ndef inner(): return {value}\n")
        code = "from plug.caller import outer; print(outer(), sum(outer.stats.cache_hits.values()))"
        env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        done = subprocess.run([sys.executable, "-B", "-c", code], cwd=tmp_path, env=env, capture_output=True, text=True)
        return done.stdout.split(), "compiling" in done.stderr

    assert run(1, tmp_path / "cache") == (["1", "0"], True)
    assert run(1, tmp_path / "cache") == (["1", "1"], False)
    assert run(2, tmp_path / "cache") == (["2", "0"], True)
    assert run(3, package / "caller.py" / "unwritable")[0] == ["3", "0"]
