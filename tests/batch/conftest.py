import os
import sys
from functools import cache

import pytest

from hme_cli.execution.tasks import Task
from tests.batch.jobs import SEARCHES, Job

# Dask's watch over itself would take as much of the processor as the searches do.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
os.environ["DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL"] = "500ms"
os.environ["DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL"] = "5s"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def launch(tmp_path_factory):
    """Starts a command, and ends whatever is left of it after the test."""
    jobs = []

    def start(*command, **options):
        folder = tmp_path_factory.mktemp("job")
        jobs.append(Job(command, folder / "log", cwd=folder, **options))
        return jobs[-1]

    yield start
    for job in jobs:
        job.clear_away()


@pytest.fixture
def start(launch, out):
    """Starts `hme select` as a process. Later arguments beat the defaults here."""

    def start(*arguments, before=(), **options):
        command = [sys.executable, "-m", "hme_cli", "select", "--jobs", 1, "--out", out]
        return launch(*before, *command, *arguments, **options)

    return start


@pytest.fixture
def select(hme, out):
    """Runs `hme select` in this process, which saves loading Numba. Returns what it printed."""

    def run(*arguments, status=0):
        return hme("select", "--jobs", 1, "--out", out, *arguments, status=status).output

    return run


@pytest.fixture
def performed(monkeypatch):
    """The keys of the tasks that this process works on."""
    keys, perform = [], Task.outcome

    def noting(task, problem):
        keys.append(task.key)
        return perform(task, problem)

    monkeypatch.setattr(Task, "outcome", noting)
    return keys


@pytest.fixture(scope="session")
def unbroken(hme, tmp_path_factory):
    """The folder of one of SEARCHES, run from start to end in one process."""

    @cache
    def run(name):
        folder = tmp_path_factory.mktemp(name)
        hme("select", *SEARCHES[name], "--jobs", 1, "--out", folder)
        return folder

    return run


@pytest.fixture(scope="session")
def journal_size(unbroken):
    return lambda name: (unbroken(name) / "journal.bin").stat().st_size
