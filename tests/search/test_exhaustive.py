from collections import Counter

import numpy as np
import pytest

from hme_cli.errors import HmeError
from hme_cli.inference.state import NumericalFailure
from hme_cli.model.enumeration import topologies
from hme_cli.search import fitting
from tests.search.problems import encode, oracle_bound, run, zigzag

THREE = encode(*zigzag(300, 3))


@pytest.fixture(scope="module")
def found():
    return run(THREE, max_experts=4, restarts=20)


def test_the_true_size_wins(found):
    assert found.ranking[0].experts == 3
    assert {row.topology for row in found.ranking} == set(map(str, topologies(None, 1, 4)))


def test_the_ranking_follows_from_the_starts(found):
    for row in found.ranking:
        own = [start for start in found.starts if start.topology == row.topology]
        assert [start.restart for start in own] == list(range(row.restarts))
        assert row.bound == max(start.bound for start in own)
        assert row.hits == sum(start.bound >= row.bound - 1 for start in own)
        assert row.cut_short or max(own, key=lambda start: start.bound).status != "stopped"
    bounds = np.array([row.bound for row in found.ranking])
    assert (np.diff(bounds) <= 0).all()
    weights = np.exp(bounds - bounds[0])
    np.testing.assert_allclose([row.weight for row in found.ranking], weights / weights.sum())


def test_each_saved_tree_has_the_bound_that_it_is_ranked_by(found):
    for row, tree in zip(found.ranking, found.averaged.trees, strict=True):
        assert (str(tree.posterior.topology), tree.weight) == (row.topology, row.weight)
        assert oracle_bound(THREE, tree.posterior) == pytest.approx(row.bound, abs=1e-4)


def test_jobs_change_no_result(found):
    shared = run(THREE, jobs=2, max_experts=4, restarts=20)
    assert (shared.ranking, shared.starts) == (found.ranking, found.starts)


def test_a_start_depends_on_the_seed_its_tree_and_its_number_alone():
    plain = {"racing": False, "warm_starts": False}
    alone = run(THREE, topologies=["(E(EE))"], restarts=2, **plain).starts
    among = run(THREE, max_experts=3, restarts=4, **plain).starts
    assert alone == [start for start in among if start.topology == "(E(EE))"][:2]
    assert alone != run(THREE, topologies=["(E(EE))"], restarts=2, seed=1, **plain).starts


def test_the_papers_protocol_runs_every_start_of_every_tree_to_its_end():
    found = run(THREE, max_experts=4, restarts=3, racing=False, warm_starts=False)
    assert Counter(start.topology for start in found.starts) == dict.fromkeys(
        map(str, topologies(None, 1, 4)), 3
    )
    assert {start.status for start in found.starts} <= {"converged", "max_iterations"}


def test_racing_saves_iterations_and_keeps_the_winner(found):
    unraced = run(THREE, max_experts=4, restarts=20, racing=False, warm_starts=False)
    assert "stopped" not in Counter(start.status for start in unraced.starts)
    spent = [sum(start.iterations for start in each.starts) for each in (found, unraced)]
    assert spent[0] < 0.6 * spent[1]
    assert found.ranking[0].bound == pytest.approx(unraced.ranking[0].bound, abs=0.5)


@pytest.mark.parametrize("method", ["tight", "paper"])
@pytest.mark.parametrize("most", [1, 30])
def test_no_start_exceeds_the_iteration_limit(method, most):
    inference = {"max_iterations": most, "method": method, "tolerance": 0}
    selection = run(THREE, inference=inference, min_experts=3, max_experts=3, restarts=10)
    assert max(start.iterations for start in selection.starts) == most
    assert not selection.ranking[0].converged


def test_a_failed_start_is_recorded_and_stops_nothing(monkeypatch):
    begin = fitting._begin

    def fragile(problem, rows, start):
        fit = begin(problem, rows, start)
        if start.number == 1 or start.tree.experts == 2:
            fit.posterior.experts.mean[:] = np.nan
        return fit

    monkeypatch.setattr(fitting, "_begin", fragile)
    selection = run(THREE, max_experts=3, restarts=3, warm_starts=False)
    failed = {(s.topology, s.restart) for s in selection.starts if s.status == "failed"}
    assert failed == {("(E(EE))", 1), *(("(EE)", k) for k in range(3))}
    assert all((start.bound is None) == (start.status == "failed") for start in selection.starts)
    assert [row.topology for row in selection.ranking] == ["(E(EE))", "E"]


def test_it_is_an_error_if_every_start_fails(monkeypatch):
    def fail(*_):
        raise NumericalFailure

    monkeypatch.setattr(fitting, "_begin", fail)
    with pytest.raises(HmeError, match="Every start failed"):
        run(THREE, max_experts=2, restarts=2)
