"""A real Dask scheduler and real workers, all on loopback."""

import subprocess
import sys
from contextlib import contextmanager

import pytest
from click.testing import CliRunner

from coopsense.cli.reproduce import command as reproduce_command
from coopsense.cli.simulate import command as simulate_command
from coopsense.common.errors import CoopsenseError
from coopsense.lab.studies import cluster
from coopsense.lab.studies.api import simulate
from support.processes import free_port, wait_for

LOOPBACK = "127.0.0.1"
STUDY = {"nodes": 2, "windows": 2, "runs": 100_000, "detector": ["MD", "LR"]}


@pytest.fixture
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0, host=LOOPBACK, protocol="tcp://", dashboard_address=f"{LOOPBACK}:0"
    ) as started:
        yield started


@contextmanager
def worker(address, name, folder):
    flags = f"--no-nanny --nthreads 1 --host {LOOPBACK} --dashboard-address {LOOPBACK}:0"
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *flags.split()]
    with subprocess.Popen([*command, "--name", name, "--local-directory", folder]) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(scheduler, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_TASKS_PER_BATCH", 2)
    address, state = scheduler.scheduler_address, scheduler.scheduler
    with worker(address, "a", tmp_path) as a, worker(address, "b", tmp_path) as b:
        wait_for(lambda: len(state.workers) == 2, timeout=90)
        killed_at = []

        def kill_a_worker_that_holds_tasks(done, total):
            busy = [
                each.name for each in state.workers.values() if each.processing or each.has_what
            ]
            if done > total / 10 and busy and not killed_at:
                {"a": a, "b": b}[busy[0]].kill()
                killed_at.append(done / total)

        results = simulate(**STUDY, cluster=address, progress=kill_a_worker_that_holds_tasks)
        assert killed_at[0] < 0.9
        assert len(state.workers) == 1
        assert results == simulate(**STUDY)

        monkeypatch.setattr(cluster, "_releases", lambda: "coopsense 9")
        with pytest.raises(CoopsenseError, match=r"a worker has coopsense .* install coopsense 9"):
            simulate(**STUDY, cluster=address)


def test_no_worker_and_no_scheduler_are_plain_errors(scheduler, monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "PATIENCE_S", 0)
    monkeypatch.setattr(cluster, "_POLL_S", 0.01)
    for command, *flags in [simulate_command], [reproduce_command, "--out", str(tmp_path)]:
        result = CliRunner().invoke(command, [*flags, "--cluster", scheduler.scheduler_address])
        assert "had no worker" in str(result.exception)
    monkeypatch.setattr(cluster, "CONNECT_S", 0.05)
    with pytest.raises(CoopsenseError, match="no Dask scheduler answers"):
        simulate(**STUDY, cluster=f"{LOOPBACK}:{free_port()}")


def test_tls_without_keys_is_refused_before_connecting():
    with pytest.raises(CoopsenseError, match=r"needs keys.*distributed\.comm\.tls"):
        cluster.Cluster(f"tls://{LOOPBACK}:{free_port()}")
