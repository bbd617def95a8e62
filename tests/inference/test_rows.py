"""Row weights, groups, rounded targets, and skipping the rows that cannot reach a subtree."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp

from hme_cli.inference.fit import advance, assess
from hme_cli.inference.skipping import skip_unreached
from hme_cli.inference.state import Fit
from hme_cli.model.topology import Topology
from tests.inference.cases import (
    CASES,
    WIDE_CASES,
    assert_same_posterior,
    both_methods,
    every_case,
    made_objective,
    on_all_rows,
    started,
    under_way,
)
from tests.inference.nodes import activation
from tests.inference.oracle import Oracle
from tests.inference.quadrature import sigmoid_moments


@both_methods
@every_case
def test_a_weight_of_two_equals_a_repeated_row(method, case):
    objective = made_objective(method, **case)
    problem, counts = objective.problem, np.random.default_rng(0).integers(1, 4, 40)
    copies = problem.data.take(np.arange(40).repeat(counts))
    weighted = replace(problem, data=problem.data._replace(weights=counts * 1.0))
    repeated = replace(problem, data=copies._replace(weights=np.ones(counts.sum())))

    start = started(objective)
    by_row = method == "paper" and problem.data.groups is None
    repeated_start = start._replace(branch=start.branch.repeat(counts, 1)) if by_row else start
    one = under_way(on_all_rows(weighted, objective.topology), 5, start)
    other = under_way(on_all_rows(repeated, objective.topology), 5, repeated_start)
    assert one.bound == pytest.approx(other.bound, abs=1e-7)
    assert_same_posterior(one.posterior, other.posterior, 1e-7)


@both_methods
def test_no_expert_collapses_onto_one_value_of_a_rounded_target(method):
    problem = made_objective(method, rows=400, step=1.0).problem
    data = problem.data._replace(t=4.0 * np.random.default_rng(0).integers(-1, 2, (400, 1)))
    undeclared = replace(problem.schema, targets=(replace(problem.schema.targets[0], step=0.0),))

    def best_bound(schema):
        objective = on_all_rows(
            replace(problem, data=data, table_schema=schema), Topology.balanced(3)
        )
        return max(
            advance(objective, started(objective, seed), 300).trace[-1] for seed in range(10)
        )

    assert best_bound(undeclared) > 0
    assert best_bound(problem.schema) < 400 * np.log(1 / 3)  # the chance of guessing every value


@pytest.mark.parametrize(
    "case",
    [{}, {"targets": 2, "noise": "full"}, {"classes": 3}, WIDE_CASES["wide levels with zeros"]],
    ids=str,
)
@pytest.mark.parametrize("seed", range(3))
def test_skipping_nodes_is_the_bound_of_a_narrower_q(case, seed):
    objective = made_objective(tree="((EE)(E(EE)))", rows=700, weighted=True, **case)
    topology, rng = objective.topology, np.random.default_rng(seed)
    whole = under_way(objective)
    block_of_row = np.arange(700) // objective.block_size
    kept = rng.random((block_of_row[-1] + 1, topology.experts)) < 0.3
    kept[np.arange(len(kept)), rng.integers(topology.experts, size=len(kept))] = True
    objective.restrict(np.hstack([kept @ (topology.sides.T != 0), kept]))
    narrowed = objective.evaluate_accurately(whole.posterior)

    oracle = Oracle(objective.problem, topology)
    expected = oracle.expect(whole.posterior)
    allowed = expected._replace(scores=np.where(kept[block_of_row].T, expected.scores, -np.inf))
    assignment = oracle.assign(allowed)
    assert narrowed.bound < whole.bound
    assert narrowed.bound == pytest.approx(oracle.bound(expected, assignment), abs=1e-4)
    assert_same_posterior(objective.update(narrowed), oracle.update(expected, assignment), 1e-5)


def test_skipping_costs_a_large_fit_next_to_nothing():
    whole = made_objective(tree=str(Topology.balanced(8)), rows=4000, targets=3)
    fit = advance(whole, started(whole), 100)
    narrowed, skipping = skip_unreached(whole, fit.posterior)
    bound = whole.evaluate_accurately(fit.posterior).bound

    assert skipping
    assert -1e-6 < bound - narrowed.evaluate_accurately(fit.posterior).bound < 0.1
    assert fit.trace[-1] == pytest.approx(whole.evaluate(fit.posterior).bound, abs=0.5)


@both_methods
@pytest.mark.parametrize("name", ["full noise", "negbin", "two point masses", "softmax"])
def test_groups_of_one_row_change_nothing(method, name):
    plain = made_objective(method, **CASES[name])
    data = plain.problem.data._replace(groups=np.arange(40))
    grouped = on_all_rows(replace(plain.problem, data=data), plain.topology)
    one, other = under_way(plain, 5), under_way(grouped, 5, started(plain))
    assert one.bound == pytest.approx(other.bound, abs=1e-7)
    assert_same_posterior(one.posterior, other.posterior, 1e-7)


def test_a_grouped_bound_sums_over_every_way_to_route_the_groups():
    objective = made_objective(rows=8, group_size=2)
    problem, now = objective.problem, under_way(objective)
    ungrouped = replace(problem, data=problem.data._replace(groups=None))
    scores = Oracle(ungrouped, objective.topology).expect(now.posterior).scores
    groups, sides = problem.data.groups, objective.topology.sides
    centres = np.array([problem.data.x[groups == group].mean(0) for group in range(4)])
    mean, variance = activation(now.posterior.gates, centres)
    paths = (sides > 0).T @ mean - (sides != 0).T @ sigmoid_moments(mean, variance**0.5)[0]
    routes = np.array(list(product(range(3), repeat=4)))
    joint = paths[routes, np.arange(4)].sum(1) + scores[routes[:, groups], np.arange(8)].sum(1)

    assert now.bound == pytest.approx(
        logsumexp(joint) - objective.forms(now.posterior)[1], abs=1e-6
    )
    chances = np.exp(joint - logsumexp(joint))
    memberships = [[chances[routes[:, g] == j].sum() for j in range(3)] for g in range(4)]
    found = assess(problem, Fit(now.posterior, now.branch), 4).memberships
    np.testing.assert_allclose(found, memberships, atol=1e-3)
