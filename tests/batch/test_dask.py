"""A real Dask scheduler and real workers, all on the loopback interface."""

import json
import os
import shutil
import socket
import sys
from contextlib import closing

import numpy as np
import pytest

from hme_cli import __version__
from hme_cli.execution.runner import Runner
from hme_cli.execution.stopping import Stopper
from hme_cli.execution.workers import make_workers
from tests.batch.jobs import PATIENCE, ROOT, SEARCHES, results, wait_for
from tests.batch.probes import assert_one_problem_each, probe, problem_of

pytest.importorskip("distributed")

DASK = [sys.executable, "-m", "dask"]
ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, launch, folder):
        self.launch, self.folder = launch, folder
        file = folder / "scheduler.json"
        self.scheduler = launch(
            *DASK, "scheduler", *ON_LOOPBACK, "--port", 0, "--scheduler-file", file
        )
        self.scheduler.wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def add_workers(self, count, **environment):
        command = [*DASK, "worker", self.address, *ON_LOOPBACK, "--no-nanny", "--nthreads", 1]
        command += ["--local-directory", self.folder, "--memory-limit", 0]
        workers = [self.launch(*command, env=os.environ | environment) for _ in range(count)]
        wait_for(lambda: all("Registered to" in worker.output for worker in workers))
        return workers


@pytest.fixture
def cluster(launch, tmp_path):
    return Cluster(launch, tmp_path)


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(
    cluster, start, select, out, tmp_path, unbroken, journal_size
):
    size = 0.3 * journal_size("exhaustive")
    doomed, _ = cluster.add_workers(2)
    job = start(*SEARCHES["exhaustive"], "--scheduler", cluster.address)
    job.wait_for_journal(out, size)
    doomed.kill()
    assert "2 workers" in job.finish()
    assert results(out) == results(unbroken("exhaustive"))

    select(*SEARCHES["grow"], "--scheduler", cluster.address, "--out", tmp_path / "grow")
    assert results(tmp_path / "grow") == results(unbroken("grow"))


def test_each_worker_receives_the_problem_once_whenever_it_joins(cluster):
    cluster.add_workers(1, PYTHONPATH=str(ROOT))
    with closing(make_workers(problem_of(5), None, cluster.address)) as workers:
        reports = probe(Runner(workers))
        cluster.add_workers(1, PYTHONPATH=str(ROOT))
        for _ in range(200):
            reports = np.vstack([reports, probe(Runner(workers))])
            if len(set(reports[:, 0])) == 2:
                break
    assert len(set(reports[:, 0])) == 2
    assert_one_problem_each(reports)


def test_losing_the_scheduler_loses_no_work(cluster, start, select, out, unbroken, journal_size):
    size = 0.3 * journal_size("exhaustive")
    cluster.add_workers(1)
    job = start(*SEARCHES["exhaustive"], "--scheduler", cluster.address)
    job.wait_for_journal(out, size)
    cluster.scheduler.kill()
    assert cluster.address in job.finish(1).splitlines()[-1]

    assert "Resuming" in select(*SEARCHES["exhaustive"])
    assert results(out) == results(unbroken("exhaustive"))


def test_a_link_that_breaks_under_the_last_result_is_made_again(cluster, monkeypatch):
    async def reset(*_, **__):
        monkeypatch.undo()
        raise ConnectionResetError

    cluster.add_workers(1, PYTHONPATH=str(ROOT))
    monkeypatch.setattr("distributed.Client._gather_remote", reset)
    workers, stopper = make_workers(problem_of(5), None, cluster.address), Stopper()
    with closing(workers), stopper.listening(PATIENCE), stopper.interruptible():
        ((_, _, met),) = probe(Runner(workers), 1)
    assert met == 2


def test_a_worker_with_other_code_is_refused_though_its_version_is_the_same(
    cluster, start, tmp_path
):
    shutil.copytree(ROOT / "hme_cli", tmp_path / "other/hme_cli")
    cluster.add_workers(1, PYTHONPATH=str(tmp_path / "other"))
    start(*SEARCHES["brief"], "--scheduler", cluster.address).finish()

    with (tmp_path / "other/hme_cli/inference/fit.py").open("a") as source:
        source.write("WINDOW = 9\n")
    cluster.add_workers(1, PYTHONPATH=str(tmp_path / "other"))
    output = start(*SEARCHES["brief"], "--force", "--scheduler", cluster.address).finish(1)
    assert output.count(f"hme {__version__} (source") == 2
    assert "Install the same code everywhere" in output


def test_an_unreachable_scheduler(start):
    with socket.socket() as closed:  # bound, so that nothing else can listen there
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        output = start(*SEARCHES["brief"], "--scheduler", address).finish(1)
    assert f"Cannot reach a Dask scheduler at {address}" in output
