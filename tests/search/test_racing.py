"""Trees racing each other, and what a search leaves when it is stopped."""

from collections import Counter

import numpy as np
import pytest

from hme_cli.execution.runner import Runner, Watcher
from hme_cli.execution.stopping import Stopped
from hme_cli.execution.workers import Workers
from hme_cli.inference.problem import build_problem
from hme_cli.search import effort, schedule
from hme_cli.search.plan import describe_plan, processor_seconds
from hme_cli.search.selection import search, select
from tests.search.problems import encode, oracle_bound, run, zigzag
from tests.settings import made_settings

TWO = encode(*zigzag(1100, 2, noise=0.1))
SEARCH = {"max_experts": 5, "restarts": 25}


@pytest.fixture(scope="module")
def raced():
    return run(TWO, **SEARCH)


def test_every_tree_gets_its_starts_and_a_true_bound(raced):
    assert set(Counter(start.topology for start in raced.starts).values()) == {25}
    assert len(raced.ranking) == 8
    for row, tree in zip(raced.ranking, raced.averaged.trees, strict=True):
        assert oracle_bound(TWO, tree.posterior) == pytest.approx(row.bound, abs=1e-3)
        assert row.bound == max(s.bound for s in raced.starts if s.topology == row.topology)


def test_trees_that_trail_are_cut_short_and_say_so(raced):
    best, last = raced.ranking[0], raced.ranking[-1]
    assert (best.experts, best.converged, best.cut_short) == (2, True, False)
    assert last.cut_short
    late = [s.iterations for s in raced.starts if s.topology == last.topology and s.restart >= 5]
    assert np.median(late) == schedule.BRIEF_CUT


def test_without_racing_nothing_is_cut_short_and_the_same_tree_wins(raced):
    full = run(TWO, max_experts=4, restarts=3, racing=False)
    assert not any(row.cut_short for row in full.ranking)
    assert "stopped" not in {start.status for start in full.starts}
    assert full.ranking[0].bound == pytest.approx(raced.ranking[0].bound, abs=0.1)


def test_jobs_change_no_result(raced):
    shared = run(TWO, jobs=2, **SEARCH)
    assert (shared.ranking, shared.starts) == (raced.ranking, raced.starts)


def test_the_trace_climbs_from_a_random_start_to_the_reported_bound(raced):
    iterations, bounds = raced.trace.T
    assert (np.diff(iterations) == 1).all() and (np.diff(bounds) >= 0).all()
    assert bounds[-1] == pytest.approx(raced.ranking[0].bound)
    assert bounds[0] < bounds[-1] - 10


@pytest.fixture
def large(monkeypatch):
    """A table that counts as too large to score every start on."""
    monkeypatch.setattr(schedule, "SCORED_CELLS", 1)
    return encode(*zigzag(6000, 2, noise=0.1))


def test_a_large_table_reports_only_bounds_on_all_rows(large):
    found = run(large, max_experts=4, restarts=6)
    assert (found.ranking[0].experts, found.ranking[0].converged) == (2, True)
    reported = [(s.topology, s.bound) for s in found.starts if s.bound is not None]
    assert sorted(reported) == sorted((row.topology, row.bound) for row in found.ranking)
    assert {s.status for s in found.starts if s.bound is None} <= {"stopped"}
    for tree in found.averaged.trees:
        assert oracle_bound(large, tree.posterior) == pytest.approx(tree.bound, abs=1e-2)


class Impatient(Runner):
    """Stops the search after so many tasks."""

    def __init__(self, problem, tasks):
        super().__init__(Workers(problem))
        self.left = [tasks]

    def run(self, tasks, **options):
        for task in tasks:
            if not self.left[0]:
                raise Stopped(2)
            self.left[0] -= 1
            yield from super().run([task], **options)


@pytest.mark.parametrize("family", ["auto", "gaussian"])
@pytest.mark.parametrize(("tasks", "experts"), [(1, 1), (70, 2)])
def test_any_stop_leaves_a_model_with_a_true_bound(large, family, tasks, experts):
    settings = made_settings({"search": {"max_experts": 3}, "model": {"family": family}})
    found = search(settings, Impatient(build_problem(*large, settings), tasks))
    (tree,) = found.model.trees
    assert found.stopped and found.ranking[0].experts >= experts
    assert oracle_bound(large, tree.posterior) == pytest.approx(tree.bound, abs=1e-2)


def test_progress_never_overruns_and_ends_near_its_end():
    class Counting(Watcher):
        def stage(self, name, steps):
            self.steps, self.done = steps, 0

        def step(self, leader=None):
            self.done += 1

    watcher = Counting()
    select(*TWO, made_settings({"search": SEARCH}), jobs=1, watcher=watcher)
    assert 0.8 * watcher.steps < watcher.done <= watcher.steps


def plan(table, dry_run=False, **search):
    settings = made_settings({"search": search})
    problem = build_problem(*table, settings)
    return describe_plan(settings, problem, 2, dry_run), processor_seconds(settings, problem)


def test_a_dry_run_or_a_long_job_says_how_long_it_may_take():
    assert "may take" not in plan(TWO)[0]
    assert "on 2 cores" in plan(TWO, dry_run=True)[0]
    assert "--time-limit" in plan(TWO, restarts=100_000, racing=False)[0]


@pytest.mark.parametrize(
    "more", [{"restarts": 500}, {"max_depth": 4}, {"folds": 3}, {"forest": 64}]
)
def test_more_work_is_expected_to_take_longer(more):
    assert plan(TWO, **more)[1] > 1.2 * plan(TWO)[1]


@pytest.mark.parametrize(
    ("seconds", "words"), [(0.2, "1 s"), (47, "45 s"), (200, "3 minutes"), (9000, "2 hours")]
)
def test_a_duration_is_rounded(seconds, words):
    assert effort.duration(seconds) == words
