"""Local workers: what they hold, how their failures arrive, and what they leave behind."""

import gc
import os
import resource
import signal
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

from hme_cli.errors import HmeError, InputError
from hme_cli.execution import pool
from hme_cli.execution.runner import Runner
from hme_cli.execution.workers import WorkerLost, make_workers
from scripts.make_data import toy
from tests.batch.jobs import ENDLESS, ROOT, SEARCHES, needs_linux, wait_for
from tests.batch.probes import Probe, assert_one_problem_each, probe, problem_of

UNGUARDED = """
import numpy as np
from hme_cli import HMERegressor
from hme_cli.execution import pool, workers

workers.TINY_SECONDS = 0
print("running the script")
x = np.linspace(0, 1, 50)[:, None]
HMERegressor(max_experts=2, restarts=2, n_jobs=2).fit(x, np.sin(9 * x[:, 0]))
assert pool.lifelines
"""

FORKING = """
import multiprocessing, os
from contextlib import closing
from hme_cli.execution import runner, workers
from tests.batch.probes import probe, problem_of

def job(rows):
    with closing(workers.make_workers(problem_of(rows), 2)) as crew:
        reports = probe(runner.Runner(crew))
    print(*set(reports[:, 1].tolist()), os.getpid() in reports[:, 0], flush=True)

workers.TINY_SECONDS = 0
job(3)
for rows, daemon in (4, False), (5, True):
    child = multiprocessing.get_context("fork").Process(target=job, args=[rows], daemon=daemon)
    child.start()
    child.join()
job(6)
"""


@pytest.fixture(autouse=True)
def no_job_is_tiny(monkeypatch):
    monkeypatch.setattr("hme_cli.execution.workers.TINY_SECONDS", 0)


@pytest.fixture(autouse=True, scope="module")
def leaves_no_workers():
    yield
    dismiss()


def dismiss():
    with pool.Calls([int], 2):
        pass


def batches(*probes):
    return [[(each.key, each)] for each in probes]


@pytest.mark.parametrize("shared", [True, False], ids=["mapped", "copied"])
def test_each_worker_receives_a_problem_once(shared, monkeypatch):
    if not shared:
        monkeypatch.setattr("hme_cli.sharing.possible", lambda: False)
    for rows in (5, 7):
        with closing(make_workers(problem_of(rows), 2)) as workers:
            reports = np.vstack([probe(Runner(workers)) for _ in range(3)])
        assert os.getpid() not in reports[:, 0]
        assert len(set(reports[:, 0])) <= 2
        assert set(reports[:, 1]) == {rows}
        assert_one_problem_each(reports)


@needs_linux
def test_workers_are_kept_for_the_next_job_unless_the_table_was_large():
    def workers_of(rows):
        with closing(make_workers(problem_of(rows), 2)) as workers:
            return set(probe(Runner(workers))[:, 0].tolist())

    workers_of(5)
    kept = {child.pid for child in psutil.Process().children()}
    used = workers_of(7) | workers_of(10**6)
    assert used <= kept
    wait_for(lambda: not any(map(psutil.pid_exists, used)), 60)


@needs_linux
def test_a_large_table_is_held_once_and_for_no_longer_than_it_is_used():
    def files():
        with os.scandir("/proc/self/fd") as entries:
            return sum("memfd:hme" in os.path.realpath(entry) for entry in entries)

    gc.collect()
    before, problem = files(), problem_of(10**6)
    own_copy, workers = weakref.ref(problem.data.x), make_workers(problem, 2)
    assert own_copy() is None and files() > before
    del workers
    assert problem.data.x.sum() == 10**6
    del problem
    assert files() == before


def test_a_limit_on_the_size_of_files_only_prevents_sharing():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, limits[1]))
    try:
        workers = make_workers(problem_of(10**6), 2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    with closing(workers):
        assert set(probe(Runner(workers))[:, 1]) == {10**6}


def test_a_job_stays_in_this_process_until_it_proves_long(monkeypatch):
    dismiss()
    monkeypatch.setattr("hme_cli.execution.workers.TINY_SECONDS", 2.5)
    monkeypatch.setattr(time, "thread_time", iter(range(1000)).__next__)  # a second for each batch
    with closing(make_workers(problem_of(5), 2)) as workers:
        finished = workers.map(batches(*map(Probe, range(5))))
        here = [outcome.shares[0] == os.getpid() for ((_, outcome),) in finished]
    assert here == [True, True, True, False, False]


@pytest.mark.parametrize(("restarts", "woken"), [(1, False), (2000, True)])
@needs_linux
def test_workers_start_before_the_table_is_read_unless_the_job_is_tiny(restarts, woken, launch):
    script = f"""
import sys, time
from hme_cli.cli.main import main
from hme_cli.cli.search_job import Job
Job.run = lambda job: print("about to read", flush=True) or time.sleep(3600)
main(["select", "{ROOT}/data/toy.csv", "--target", "t", "-j", "2", "--restarts", "{restarts}"])
"""
    job = launch(sys.executable, "-c", script)
    job.wait_until(lambda: "about to read" in job.output and len(job.workers()) == 2 * woken)
    assert woken or len(job.members()) == 1


def test_joblib_never_has_to_poll_for_a_result(monkeypatch):
    with closing(make_workers(problem_of(5), 2)) as workers:
        sleepers, sleep = [], time.sleep

        def noting(seconds):
            sleepers.append(sys._getframe(1).f_globals["__name__"])
            sleep(seconds)

        monkeypatch.setattr(time, "sleep", noting)
        for count in (1, 2, 30) * 5:
            assert len(probe(Runner(workers), count)) == count
    assert "joblib.parallel" not in sleepers


def test_jobs_in_several_threads_keep_their_own_problems():
    def rows_seen(rows):
        with closing(make_workers(problem_of(rows), 2)) as workers:
            return set(probe(Runner(workers))[:, 1])

    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(rows_seen, [3, 4, 5])) == [{3}, {4}, {5}]


def test_an_error_in_a_worker_arrives_as_itself():
    with closing(make_workers(problem_of(5), 2)) as workers, pytest.raises(InputError) as raised:
        list(Runner(workers).run([Probe(0, "error")]))
    assert str(raised.value) == "as asked"
    assert "probes.py" in raised.value.__notes__[0]


def test_answers_that_nobody_waited_for_do_not_reach_a_later_stage():
    with closing(make_workers(problem_of(5), 2)) as workers:
        next(Runner(workers).run([*map(Probe, range(100, 120))]))
        assert len(probe(Runner(workers), 9)) == 9


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("ballast", [0, 200_000])
def test_closing_ends_busy_workers_with_many_tasks_queued(ballast):
    hanging = [Probe(number, "hang", bytes(ballast)) for number in range(1, 100)]
    with closing(make_workers(problem_of(5), 2)) as workers:
        finished = workers.map(batches(Probe(0), *hanging))
        ((_, outcome),) = next(finished)
    assert not psutil.pid_exists(int(outcome.shares[0]))
    assert "ExecutorManagerThread" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize("fault", ["death", "torn reply"])
def test_a_lost_worker_is_reported_and_replaced(fault):
    with closing(make_workers(problem_of(5), 2)) as workers:
        with pytest.raises(WorkerLost):
            list(workers.map(batches(Probe(0, fault), Probe(1, "hang"))))
        workers.close()
        assert len(list(workers.map(batches(Probe(0), Probe(1))))) == 2


def test_a_task_that_kills_every_worker_ends_the_search(monkeypatch):
    monkeypatch.setattr("hme_cli.execution.runner.LOSSES_ALLOWED", 1)
    with closing(make_workers(problem_of(5), 2)) as workers, pytest.raises(HmeError, match="dying"):
        list(Runner(workers).run([Probe(0, "death")]))


def test_a_script_needs_no_main_guard(launch, tmp_path):
    pytest.importorskip("sklearn")
    (tmp_path / "script.py").write_text(UNGUARDED)
    assert launch(sys.executable, tmp_path / "script.py").finish() == "running the script\n"


@needs_linux
def test_a_fork_starts_its_own_workers_and_a_daemon_works_alone(launch):
    job = launch(sys.executable, "-c", FORKING, env=os.environ | {"PYTHONPATH": str(ROOT)})
    assert job.finish().splitlines()[:4] == ["3 False", "4 False", "5 True", "6 False"]


def test_workers_import_nothing_from_the_users_folder(launch, tmp_path, out):
    (tmp_path / "random.py").write_text("raise RuntimeError('the user never meant this')")
    script = f"import os; os.chdir({str(tmp_path)!r}); from hme_cli.cli.main import main; main()"
    arguments = "select", *SEARCHES["exhaustive"], "--jobs", 2, "--out", out
    assert "lost" not in launch(sys.executable, "-P", "-c", script, *arguments).finish()


@pytest.mark.parametrize("cause", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_signal_while_the_workers_start(cause, start):
    without_nohup = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    job = start(*ENDLESS, "--jobs", 2, preexec_fn=without_nohup)
    job.wait_until(lambda: len(job.workers()) == 2 and "Trying" in job.output)
    job.send(cause, everyone=cause != signal.SIGKILL)
    assert "Warning" not in job.finish(-cause if cause == signal.SIGKILL else 128 + cause)


@needs_linux
def test_killing_the_whole_job_leaves_no_rows_in_any_file(start, out, tmp_path):
    table = tmp_path / "large.csv"
    np.savetxt(
        table, toy(100_000, np.random.default_rng(0)), "%.6f", ",", header="x,t", comments=""
    )
    (scratch := tmp_path / "scratch").mkdir()
    places = {"TMPDIR": str(scratch)}
    job = start(table, "--target", "t", "--restarts", 2000, "--jobs", 2, env=os.environ | places)
    job.wait_for_journal(out, 1000)
    maps = [Path(f"/proc/{worker.pid}/maps") for worker in job.workers()]
    job.wait_until(lambda: all("/memfd:hme" in each.read_text() for each in maps))
    lines = [line for each in maps for line in each.read_text().splitlines()]
    assert len(maps) == 2
    assert all("/dev/shm/sem." in line for line in lines if "/dev/shm" in line)
    job.send(signal.SIGKILL, everyone=True)
    job.finish(-signal.SIGKILL)
    assert not list(scratch.iterdir())
    assert not list(Path("/dev/shm").glob(f"joblib*_{job.process.pid}_*"))
