"""Dask clusters that grow, break, or have another scphylo."""

import os
import pickle
import subprocess
import sys
import threading
import time
from operator import neg

import cloudpickle
import pytest
from distributed import Client, KilledWorker, LocalCluster

import scphylo as sp
from scphylo_core.runtime.parallel import Workers, run_tasks
from scphylo_core.runtime.remote import DaskBroadcast, _worker_entry

LOOPBACK = {
    "protocol": "tcp://",
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


@pytest.fixture
def client():
    """The client of a cluster in this process that has no worker yet."""
    cluster = LocalCluster(n_workers=0, threads_per_worker=6, processes=False, **LOOPBACK)
    with cluster, Client(cluster, set_as_default=False, timeout=5) as client:
        yield client


def test_a_cluster_that_starts_without_workers_is_filled(client, monkeypatch, capsys):
    monkeypatch.setattr(sp.settings, "progress", True)
    workers = Workers(time.sleep, 1, client)
    assert "waiting for workers" in capsys.readouterr().err
    n_taken = 0

    def items():
        nonlocal n_taken
        for n_taken in range(1, 1000):  # noqa: B007
            yield 0.1

    client.cluster.scale(1)
    # One thread of our own calls for four items at a time, and six of a worker for 24.
    assert any(n_taken - n_done > 20 for n_done, _ in enumerate(workers.stream(items(), lambda: None)))


def test_a_lost_scheduler(client):
    closing = threading.Timer(0.3, client.cluster.close)
    closing.start()
    with pytest.raises(sp.InputError, match="scheduler was lost"):
        run_tasks(neg, range(3), executor=client)
    closing.join()
    with pytest.raises(sp.InputError, match="scheduler was lost"):
        run_tasks(neg, range(3), executor=client)


@pytest.mark.slow
def test_a_task_that_kills_its_workers():
    cluster = LocalCluster(n_workers=1, threads_per_worker=1, scheduler_kwargs={"allowed_failures": 0}, **LOOPBACK)
    with (
        cluster,
        Client(cluster, set_as_default=False) as client,
        pytest.raises(sp.InputError, match="was killed") as caught,
    ):
        run_tasks(os._exit, [1], executor=client)
    assert isinstance(caught.value.__cause__, KilledWorker)


def test_a_worker_with_another_version(client, monkeypatch):
    broadcast = DaskBroadcast(neg, client)
    monkeypatch.setattr(sp, "__version__", "0.0.1")
    client.cluster.scale(1)
    with pytest.raises(sp.InputError, match=r"worker has scphylo 0\.0\.1, but this process has"):
        broadcast.output(broadcast.submit(1))


def test_the_scheduler_needs_no_scphylo_and_a_worker_says_that_it_has_none():
    script = """
import pickle, sys
sys.modules.update(dict.fromkeys(["scphylo", "scphylo_core"]))
sys.stdout.buffer.write(pickle.dumps(pickle.loads(sys.stdin.buffer.read())()))
"""
    entry = cloudpickle.dumps(_worker_entry("1.0"))
    answer = subprocess.run([sys.executable, "-c", script], input=entry, capture_output=True, check=True).stdout
    assert pickle.loads(answer) == "no scphylo"
