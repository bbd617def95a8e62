from dataclasses import replace

import numpy as np
import pytest

from hme_cli.errors import InputError
from hme_cli.model.editing import edit, subtree
from hme_cli.model.topology import Topology
from hme_cli.prediction.scores import evaluate
from hme_cli.search.chains import TEMPERS
from hme_cli.search.local_fit import best_brief_fit
from hme_cli.search.moves import Moves
from hme_cli.search.selection import build_problem
from hme_cli.search.starts import MOVES
from hme_cli.search.trees import Limits
from tests.search.problems import encode, encode_as, run, zigzag
from tests.settings import made_settings

SIX = encode(*zigzag(500, 6))


def grow(table=SIX, **options):
    return run(table, **{"strategy": "grow", "chains": 2} | options)


@pytest.fixture(scope="module")
def grown():
    return grow()


def test_it_finds_as_many_experts_as_there_are_pieces(grown):
    assert grown.ranking[0].experts == 6
    assert grown.model.trees[0].shares.min() > 0.1
    assert evaluate(grown.model, [encode_as(SIX[0], *zigzag(500, 6, seed=1))])["rmse"] < 0.04


def test_it_ranks_the_architectures_that_it_visited(grown):
    assert {row.topology for row in grown.ranking} == {start.topology for start in grown.starts}
    assert {1, 2, 6} <= {row.experts for row in grown.ranking}


def test_jobs_change_no_result(grown):
    assert grow(jobs=2).starts == grown.starts


@pytest.mark.parametrize(
    "limits", [{"max_experts": 1}, {"max_experts": 4}, {"max_depth": 2}, {"min_experts": 9}]
)
def test_it_keeps_to_the_limits(limits):
    ranking = grow(chains=1, **limits).ranking
    for row in ranking:
        assert limits.get("min_experts", 1) <= row.experts <= limits.get("max_experts", 128)
        assert row.depth <= limits.get("max_depth", 128)
    assert ranking[0].experts == limits.get("min_experts", limits.get("max_experts", 4))


def test_it_reaches_128_experts(monkeypatch):
    monkeypatch.setitem(TEMPERS, "grow", TEMPERS["grow"]._replace(patience=1 / 3))  # one round
    selection = grow(
        encode(*zigzag(150, 6)), chains=1, min_experts=128, inference={"max_iterations": 3}
    )
    assert selection.ranking[0].experts == 128


@pytest.mark.parametrize(
    "options", [{"topologies": ["(EE)"]}, {"min_experts": 5, "max_depth": 2}], ids=str
)
def test_impossible_limits_are_refused(options):
    with pytest.raises(InputError):
        grow(**options)


@pytest.mark.parametrize("method", ["tight", "paper"])
def test_it_grows_a_classifier(method):
    x = np.random.default_rng(0).normal(size=(400, 2))
    table = encode(x, (x[:, 0] * x[:, 1] > 0) * 1.0, classes=2)
    model = grow(table, inference={"method": method, "max_iterations": 100}).model
    assert evaluate(model, [table[1]])["accuracy"] > 0.9


def test_the_trace_goes_back_through_the_smaller_trees(grown):
    pair = next(row.bound for row in grown.ranking if row.experts == 2)
    bounds = grown.trace[:, 1]
    assert bounds[0] <= pair and bounds[-1] == pytest.approx(grown.ranking[0].bound)


def test_mcmc_finds_the_pieces_whatever_the_jobs():
    options = {"table": encode(*zigzag(200, 3)), "strategy": "mcmc", "max_experts": 4}
    found = grow(**options)
    assert found.ranking[0].experts == 3 and found.ranking[0].converged
    assert max(row.experts for row in found.ranking) <= 4
    assert grow(**options, jobs=2).starts == found.starts


@pytest.fixture
def moves():
    problem = build_problem(*encode(*zigzag(300, 3)), made_settings({}))
    return Moves(problem, problem.rows(), np.random.default_rng(0), Limits(1, 128, 128))


def fitted(moves, spelling):
    shapes = [Topology.parse(spelling)] * 10
    return best_brief_fit(moves.problem, moves.rows, shapes, moves.rng, 100)


def test_pruning_removes_the_expert_that_does_not_pay(moves):
    three = fitted(moves, "(E(EE))")
    spare = moves.settle(moves.split(three.posterior), 100)
    assert spare.posterior.topology.experts == 4 and spare.bound < three.bound
    assert moves.settle(moves.prune(spare.posterior), 100).bound > spare.bound


def test_pruning_takes_a_leaf_without_rows_first(moves):
    three = fitted(moves, "(E(EE))").posterior
    pair = subtree(three, 1)
    pair.gates.mean[:] = [1e6, 0]
    empty = pair.experts.mean[1, 0, 0]
    for _ in range(5):
        assert empty not in moves.prune(edit(three, replace={1: pair})).experts.mean


def test_a_rearrangement_keeps_the_experts_and_changes_who_is_paired(moves):
    three = fitted(moves, "(E(EE))").posterior
    before = three.experts.mean[:, 0, 0].tolist()
    after = [moves.rearrange(three).experts.mean[:, 0, 0].tolist() for _ in range(30)]
    assert all(sorted(each) == sorted(before) for each in after)
    assert {each[0] for each in after} == set(before)


@pytest.mark.parametrize("move", MOVES)
def test_a_move_keeps_to_the_listed_trees(move, moves):
    tree = fitted(moves, "((EE)(EE))").posterior
    limited = replace(moves, limits=Limits(4, 4, 9, (tree.topology,)))
    changed = limited.change(tree, move)
    assert changed is not tree and changed.topology == tree.topology
