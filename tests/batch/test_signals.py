"""Asked to stop, a job writes the best so far, marks it partial, and leaves no process behind."""

import csv
import shutil
import signal

import numpy as np
import pytest

from hme_cli.execution.stopping import Stopped, Stopper
from tests.batch.jobs import ENDLESS, ROOT, SEARCHES, results, summary
from tests.inference.cases import made_objective, under_way


def assert_usable_but_partial(hme, out):
    with (out / "ranking.csv").open() as stream:
        best = next(csv.DictReader(stream))
    assert summary(out)["partial"] is True
    assert summary(out)["topology"] == best["topology"]
    hme("show", out / "model.npz")


@pytest.mark.parametrize(
    ("search", "cause", "jobs", "everyone"),
    [
        ("exhaustive", signal.SIGTERM, 2, False),
        ("exhaustive", signal.SIGINT, 2, True),  # as Ctrl-C does
        ("grow", signal.SIGTERM, 2, True),  # as SLURM does
        ("forest", signal.SIGINT, 1, False),
    ],
)
def test_a_signal(search, cause, jobs, everyone, start, select, hme, out, unbroken, journal_size):
    size = 0.3 * journal_size(search)
    job = start(*SEARCHES[search], "--jobs", jobs)
    job.wait_for_journal(out, size)
    assert bool(job.workers()) == (jobs > 1)
    job.send(cause, everyone=everyone)
    assert cause.name in job.finish(128 + cause)
    assert_usable_but_partial(hme, out)

    assert "Resuming" in select(*SEARCHES[search])
    assert results(out) == results(unbroken(search))


def test_the_time_limit(start, select, hme, out):
    select(*SEARCHES["brief"], "--set", "search.warm_starts=false")  # something to report at once
    (out / "summary.json").unlink()
    job = start(*ENDLESS, "--set", "search.warm_starts=false", "--time-limit", 4)
    assert "time limit" in job.finish(0)
    assert_usable_but_partial(hme, out)
    assert hme("predict", out / "model.npz", ROOT / "data/toy-inputs.csv").stdout.count("\n") == 12


def test_a_time_limit_too_short_for_any_fit(start, out):
    assert "no new results" in start(*ENDLESS, "--time-limit", 0.001).finish(1)
    assert not (out / "model.npz").exists()


def test_partial_results_do_not_replace_whole_ones(start, hme, out, unbroken, journal_size):
    shutil.copytree(unbroken("brief"), out)
    job = start(*ENDLESS)
    job.wait_for_journal(out, journal_size("brief") + 1)
    job.send(signal.SIGTERM)
    job.finish(128 + signal.SIGTERM)
    assert results(out) == results(unbroken("brief"))
    assert_usable_but_partial(hme, out / "partial")


def test_a_signal_at_any_point_of_an_iteration_arrives_as_a_stop():
    objective = made_objective(rows=3000)
    now = under_way(objective)
    objective.evaluate(now.posterior)
    for delay in np.random.default_rng(0).uniform(0.001, 0.003, 300):
        stopper = Stopper()
        with pytest.raises(Stopped) as stop, stopper.listening(delay), stopper.interruptible():
            for _ in range(100_000):
                objective.update(objective.evaluate(now.posterior))
        assert stop.value.__cause__ is None  # it was not raised where Numba garbles it
