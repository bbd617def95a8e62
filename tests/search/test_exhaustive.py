from collections import Counter

import numpy as np
import pytest

from hme_cli.errors import HmeError
from hme_cli.execution.runner import Runner
from hme_cli.execution.workers import Workers
from hme_cli.inference.state import NumericalFailure
from hme_cli.model.enumeration import topologies
from hme_cli.model.topology import Topology
from hme_cli.search import fitting
from hme_cli.search.ranking import Standings
from hme_cli.search.selection import build_problem, search
from hme_cli.search.tasks import Leg, Start
from hme_cli.search.warm_starts import WarmStartIndex
from tests.search.problems import encode, oracle_bound, run, zigzag
from tests.settings import made_settings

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
        assert [start.restart for start in own] == list(range(20))
        assert row.bound == max(start.bound for start in own)
        assert row.hits == sum(start.bound >= row.bound - 1 for start in own)
        assert max(own, key=lambda start: start.bound).status != "stopped"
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


def test_racing_saves_iterations_and_keeps_the_winner(found):
    unraced = run(THREE, max_experts=4, restarts=20, racing=False)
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

    def fragile(objective, start):
        fit = begin(objective, start)
        if start.restart == 1 or start.topology.experts == 2:
            fit.posterior.experts.mean[:] = np.nan
        return fit

    monkeypatch.setattr(fitting, "_begin", fragile)
    selection = run(THREE, max_experts=3, restarts=5)
    failed = {(s.topology, s.restart) for s in selection.starts if s.status == "failed"}
    assert failed == {("E", 1), ("(E(EE))", 1), *(("(EE)", k) for k in range(5))}
    assert all((start.bound is None) == (start.status == "failed") for start in selection.starts)
    assert [row.topology for row in selection.ranking] == ["(E(EE))", "E"]


def test_it_is_an_error_if_every_start_fails(monkeypatch):
    def fail(*_):
        raise NumericalFailure

    monkeypatch.setattr(fitting, "_begin", fail)
    with pytest.raises(HmeError, match="Every start failed"):
        run(THREE, max_experts=2, restarts=2)


def test_a_long_table_is_raced_on_a_sample_but_bounded_on_all_rows(monkeypatch):
    table, fitted, advance = encode(*zigzag(40_000, 2)), Counter(), fitting.advance

    def counting(objective, fit, until):
        after = advance(objective, fit, until)
        fitted[len(objective.rows.numbers)] += after.iterations - fit.iterations
        return after

    monkeypatch.setattr(fitting, "advance", counting)
    selection = run(table, max_experts=2, restarts=10, inference={"max_iterations": 200})
    best = selection.ranking[0]
    assert 0 < fitted[40_000] < fitted.total() / 3
    assert oracle_bound(table, selection.model.trees[0].posterior) == pytest.approx(best.bound)
    stopped = [s.bound for s in selection.starts if (s.topology, s.status) == ("(EE)", "stopped")]
    assert 0.5 * best.bound < max(stopped) <= best.bound


def test_every_graft_makes_the_tree_that_it_is_for(monkeypatch):
    settings, tally = made_settings({"search": {"max_experts": 5, "restarts": 1}}), Standings()
    problem = build_problem(*THREE, settings)
    monkeypatch.setattr("hme_cli.search.selection.Standings", lambda **_: tally)
    search(settings, Runner(Workers(problem)))
    kin, rng, changes = WarmStartIndex(tally.winners()), np.random.default_rng(0), set()
    for tree in topologies(None, 3, 6) * 8:
        if graft := kin.graft(tree, rng):
            outcome = Start(tree, 0, 0, (Leg(len(problem), 1),), graft).outcome(problem)
            assert outcome.fit.posterior.topology == tree
            changes.add(np.sign(tree.experts - graft.posterior.topology.experts))
    assert changes == {-1, 0, 1}
    assert WarmStartIndex([]).graft(Topology.balanced(4), rng) is None
