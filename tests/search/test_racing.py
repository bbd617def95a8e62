"""Trees racing each other, and what a search leaves when it is stopped."""

from collections import Counter

import numpy as np
import pytest

from hme_cli.execution.runner import Runner
from hme_cli.execution.stopping import Stopped
from hme_cli.execution.workers import Workers
from hme_cli.inference.problem import build_problem
from hme_cli.search import fitting
from hme_cli.search.plan import describe_plan, duration, processor_seconds
from hme_cli.search.policy import contenders, rungs
from hme_cli.search.selection import search
from tests.search.problems import encode, oracle_bound, run, zigzag
from tests.settings import made_settings

TWO = encode(*zigzag(1100, 2, noise=0.1))
SEARCH = {"max_experts": 5, "restarts": 25}


@pytest.fixture(scope="module")
def raced():
    return run(TWO, **SEARCH)


@pytest.mark.parametrize(
    ("scores", "kept"),
    [
        ([-90, 0, -30, -60, -10, -20], [0, -10]),
        ([-90, 0, -3, -60, -1, -6], [0, -1, -3]),
        ([-np.inf], [-np.inf]),
        ([], []),
    ],
)
def test_the_best_third_go_on_with_any_that_are_close(scores, kept):
    assert contenders(scores, float) == kept


def test_rungs_grow_by_one_factor_to_the_limit():
    assert (rungs(12, 800), rungs(12, 20), rungs(12, 5)) == ([12, 36, 108, 324, 800], [20], [5])


def test_every_tree_gets_a_true_bound(raced):
    assert len(raced.ranking) == 8
    for row, tree in zip(raced.ranking, raced.averaged.trees, strict=True):
        assert oracle_bound(TWO, tree.posterior) == pytest.approx(row.bound, abs=1e-3)
        assert row.bound == max(s.bound for s in raced.starts if s.topology == row.topology)


def test_the_leader_is_finished_and_trees_that_trail_say_that_they_are_not(raced):
    best = raced.ranking[0]
    assert (best.experts, best.converged, best.cut_short) == (2, True, False)
    assert best.hits >= 3 and any(row.cut_short and row.restarts < 25 for row in raced.ranking)


def test_a_lone_expert_is_never_cut_short(raced):
    assert [row.cut_short for row in raced.ranking if row.experts == 1] == [False]


def test_a_winner_is_reproduced_only_by_another_random_start(raced):
    once = run(TWO, topologies=["(E(EE))"], restarts=1)
    assert once.ranking[0].hits > 1  # moves that lead back to it
    assert (raced.reproduced, once.reproduced) == (True, False)


def test_every_seed_finds_the_same_optimum_where_few_starts_do():
    table, search = encode(*zigzag(400, 6)), {"min_experts": 5, "max_experts": 7, "restarts": 6}
    found = [run(table, seed=seed, **search).ranking[0] for seed in range(3)]
    assert {row.experts for row in found} == {6}
    assert np.ptp([row.bound for row in found]) < 3


def test_without_racing_nothing_is_cut_short_and_the_same_tree_wins(raced):
    full = run(TWO, max_experts=4, restarts=3, racing=False)
    assert not any(row.cut_short for row in full.ranking)
    assert "stopped" not in {start.status for start in full.starts}
    assert full.ranking[0].bound == pytest.approx(raced.ranking[0].bound, abs=0.1)


def test_jobs_change_no_result(raced):
    shared = run(TWO, jobs=2, **SEARCH)
    assert (shared.ranking, shared.starts) == (raced.ranking, raced.starts)


def test_the_trace_is_the_bound_after_each_iteration():
    """Each is checked against a fit that was stopped there."""
    one = {"topologies": ["(EE)"], "restarts": 1, "racing": False, "warm_starts": False}
    trace = dict(run(TWO, **one).trace.tolist())
    for iterations in (2, 5, 9):
        stopped = run(TWO, inference={"max_iterations": iterations}, **one)
        assert trace[iterations] == pytest.approx(stopped.ranking[0].bound, abs=0.2)
    assert trace[2] < trace[9] - 1


@pytest.fixture(scope="module")
def large():
    return encode(*zigzag(60_000, 2, noise=0.1))


def test_a_long_table_is_raced_on_a_sample_but_bounded_on_all_rows(large, monkeypatch):
    fitted, advance = Counter(), fitting.advance

    def counting(objective, fit, until):
        after = advance(objective, fit, until)
        fitted[len(objective.rows.numbers)] += after.iterations - fit.iterations
        return after

    monkeypatch.setattr(fitting, "advance", counting)
    found, *_ = (run(large, max_experts=4, restarts=6, seed=seed) for seed in range(2))
    assert 0 < fitted[60_000] < fitted.total() / 3  # one seed's share is from a fifth to a third
    assert (found.ranking[0].experts, found.ranking[0].converged) == (2, True)
    assert len(found.ranking) == 5 and found.reproduced
    assert None in {start.bound for start in found.starts}
    for tree in found.averaged.trees:
        assert oracle_bound(large, tree.posterior) == pytest.approx(tree.bound, abs=5e-2)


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
@pytest.mark.parametrize(("tasks", "experts"), [(12, 1), (45, 2)])
def test_any_stop_leaves_a_model_with_a_true_bound(large, family, tasks, experts):
    settings = made_settings({"search": {"max_experts": 3}, "model": {"family": family}})
    found = search(settings, Impatient(build_problem(*large, settings), tasks))
    (tree,) = found.model.trees
    assert found.stopped and found.ranking[0].experts >= experts
    assert oracle_bound(large, tree.posterior) == pytest.approx(tree.bound, abs=5e-2)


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
    assert duration(seconds) == words
