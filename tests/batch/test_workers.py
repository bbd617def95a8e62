"""Local workers: what they hold, how their failures arrive, and what they leave behind."""

import signal
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

from hme_cli.errors import HmeError, InputError
from hme_cli.execution.processes import standby
from hme_cli.execution.runner import Runner
from hme_cli.execution.workers import make_workers
from scripts.make_data import toy
from tests.batch.jobs import needs_linux
from tests.batch.probes import Probe, assert_one_problem_each, probe, problem_of

UNGUARDED = """
import numpy as np
from hme_cli import HMERegressor
print("running the script")
x = np.linspace(0, 1, 50)[:, None]
HMERegressor(max_experts=2, restarts=2, n_jobs=2).fit(x, np.sin(9 * x[:, 0]))
"""


@pytest.fixture(autouse=True, scope="module")
def leaves_no_workers():
    yield
    standby.dismiss()


def test_workers_keep_one_problem_and_are_reused_for_the_next():
    for rows in (5, 7):
        with closing(make_workers(problem_of(rows), 2)) as workers:
            reports = np.vstack([probe(Runner(workers)), probe(Runner(workers))])
        if rows == 5:
            started = {child.pid for child in psutil.Process().children(recursive=True)}
        assert set(reports[:, 0]) <= started
        assert set(reports[:, 1]) == {rows}
        assert_one_problem_each(reports)


def test_an_error_in_a_worker_arrives_as_itself():
    with closing(make_workers(problem_of(5), 2)) as workers, pytest.raises(InputError) as raised:
        list(Runner(workers).run([Probe(0, "error")]))
    assert str(raised.value) == "as asked"
    assert "probes.py" in raised.value.__notes__[0]


def test_answers_that_nobody_waited_for_do_not_reach_a_later_stage():
    with closing(make_workers(problem_of(5), 2)) as workers:
        next(Runner(workers).run([*map(Probe, range(100, 120))]))
        assert len(probe(Runner(workers), 9)) == 9


def test_a_task_that_kills_every_worker_ends_the_search(monkeypatch):
    monkeypatch.setattr("hme_cli.execution.runner.LOSSES_ALLOWED", 1)
    with closing(make_workers(problem_of(5), 2)) as workers, pytest.raises(HmeError, match="dying"):
        list(Runner(workers).run([Probe(0, "death")]))


def test_a_script_needs_no_main_guard(launch, tmp_path):
    pytest.importorskip("sklearn")
    (tmp_path / "script.py").write_text(UNGUARDED)
    assert launch(sys.executable, tmp_path / "script.py").finish() == "running the script\n"


@needs_linux
def test_killing_the_whole_job_leaves_no_rows_in_shared_memory(start, out, tmp_path):
    table = tmp_path / "large.csv"
    np.savetxt(
        table, toy(100_000, np.random.default_rng(0)), "%.6f", ",", header="x,t", comments=""
    )
    job = start(table, "--target", "t", "--restarts", 2000, "--jobs", 2)
    job.wait_for_journal(out, 1000)
    members = job.members()
    assert len(members) == 3
    for member in members:
        assert "/dev/shm" not in Path(f"/proc/{member.pid}/maps").read_text()
    job.send(signal.SIGKILL, everyone=True)
    job.finish(-signal.SIGKILL)
