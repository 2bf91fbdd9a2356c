"""The same result on threads, processes and a Dask cluster, and what travels to the workers."""

import contextlib
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
from distributed import Client, LocalCluster

import scphylo as sp
from scphylo.cli import main
from scphylo_core.runtime.parallel import blocks, run_tasks, stream_tasks
from scphylo_core.runtime.remote import DaskBroadcast
from support.alignments import BIN, write_alignments
from support.data import contents

pytestmark = [pytest.mark.filterwarnings("ignore::scphylo.ConvergenceWarning")]


@pytest.fixture(scope="module")
def client():
    loopback = {
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, scheduler_kwargs={"allowed_failures": 9}, **loopback
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def tool(name, adata, *more, **options):
    """A call of the tool `name` that still takes `n_jobs` or `executor`."""
    return lambda **where: getattr(sp.tl, name)(adata, *more, copy=True, **options, **where)


# For each case, a function of a scratch folder that prepares the data and returns the call.
RUNS = {
    "sitka": lambda _: tool("sitka", sp.datasets.tumour(80, n_bins=400)),
    "large sitka": lambda _: tool("sitka", sp.datasets.tumour(9000, n_bins=500)),
    "call_cn": lambda _: tool("call_cn", sp.sim.read_counts(1000)),
    "chisel": lambda _: tool("chisel", sp.sim.read_counts(80, bin_size=30_000_000, blocks_per_bin=2), n_clusterings=3),
    "place_snvs": lambda _: tool("place_snvs", *sp.datasets.paired(300, n_snvs=4000)),
    "distance_tree": lambda _: tool(
        "distance_tree", sp.datasets.tumour(700, n_bins=700), metric="manhattan", method="upgma"
    ),
    "mo": lambda _: tool("mo", sp.sim.mutations(300, n_mutations=2000)),
    "panel_tree": lambda _: tool("panel_tree", sp.datasets.panel(80), n_draws=10),
    "siclonefit": lambda _: tool(
        "siclonefit", sp.datasets.panel(80), preset="paper", doublets=True, burn_in=10, n_draws=10
    ),
    "scsnvcna": lambda _: tool("scsnvcna", sp.sim.unpaired_snvs(n_leaves=3, rng=1), n_jumps=20),
    "count_reads": lambda folder: partial(
        sp.io.count_reads, write_alignments(folder / "a.bam", range(6)), bin_size=BIN, min_reads=1
    ),
}


SLOW_RUNS = [pytest.param(name, marks=pytest.mark.slow) for name in RUNS if name != "sitka"]


@pytest.mark.parametrize("name", ["sitka", *SLOW_RUNS])
def test_serial_threaded_and_dask_runs_agree_though_a_worker_is_killed(name, client, tmp_path, monkeypatch):
    run = RUNS[name](tmp_path)
    serial = contents(run(n_jobs=1))
    with ThreadPoolExecutor(3) as pool:
        assert contents(run(n_jobs=3)) == contents(run(executor=pool)) == serial
    # Dask may fail to restart a killed worker, so a new one is added until two are there.
    while True:
        with contextlib.suppress(TimeoutError):
            client.wait_for_workers(2, timeout=15)
            break
        assert len(client.cluster.workers) < 6
        client.cluster.scale(len(client.cluster.workers) + 1)
    victims = [min(client.run(os.getpid, on_error="ignore").values())]
    receive = DaskBroadcast.output

    def kill_at_the_first_output(broadcast, future):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)
        return receive(broadcast, future)

    monkeypatch.setattr(DaskBroadcast, "output", kill_at_the_first_output)
    assert contents(run(executor=client)) == serial
    assert not victims


def test_the_clients_own_executor_and_the_command_line(client, tumour, tmp_path):
    tumour.write_h5ad(tmp_path / "in.h5ad")
    serial = sp.tl.sitka(tumour, copy=True).uns["sitka"]["id"]
    assert sp.tl.sitka(tumour, copy=True, executor=client.get_executor()).uns["sitka"]["id"] == serial
    assert main(["sitka", str(tmp_path / "in.h5ad"), "-o", str(tmp_path), "--scheduler", client.scheduler.address]) == 0
    assert sp.io.read_cn(tmp_path / "sitka.h5ad").uns["sitka"]["id"] == serial


class Counted:
    """Stands for a large input, and counts how often it is packed."""

    def __init__(self, size):
        self.size = size
        self.n_packed = 0

    def __reduce__(self):
        self.n_packed += 1
        return np.array, (np.arange(self.size),)


def count_sendings(executor, size):
    large = Counted(size)
    outputs = stream_tasks(
        partial(np.take, large), lambda part: part.start, blocks(60, 1, 1), "", n_jobs=1, executor=executor
    )
    assert [int(output) for _, output in outputs] == list(range(60))
    return large.n_packed


def test_large_inputs_travel_once_to_dask(client):
    assert count_sendings(client, 2_000_000) == 1


def test_large_inputs_travel_only_with_the_first_wave_to_other_executors():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert count_sendings(pool, 100) <= 4


def test_errors_come_back_from_workers(client, tumour):
    with pytest.raises(ZeroDivisionError):
        run_tasks(lambda x: 1 / x, [1, 0], executor=client)
    with pytest.raises(sp.InputError, match="Dask client, not LocalCluster"):
        sp.tl.sitka(tumour, executor=client.cluster)
