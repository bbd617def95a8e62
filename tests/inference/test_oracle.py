"""The compiled path agrees with plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest

from hme_cli.config.settings import AnnealingSettings
from hme_cli.families import FAMILIES
from hme_cli.inference.fit import advance
from hme_cli.inference.objective import Objective
from hme_cli.model.topology import EXPERT
from tests.inference.cases import (
    CASES,
    assert_same_posterior,
    both_methods,
    every_case,
    every_wide_case,
    made_objective,
    on_all_rows,
    quick_oracle,
    started,
    under_way,
)
from tests.inference.oracle import Oracle


def test_every_family_has_a_case():
    assert {made_objective(**case).problem.variant.family for case in CASES.values()} == {*FAMILIES}


def assert_same_iteration(objective, tolerance=1e-6):
    before = under_way(objective)
    oracle = Oracle(objective.problem, objective.topology)
    posterior, assignment, bound = oracle.iterate(before.posterior, before.branch)

    now = objective.evaluate_accurately(before.posterior, before.branch)
    problem = objective.problem  # a count multiplies the error of the sigmoid's expectation
    terms = len(problem) + problem.data.t.sum() * (problem.variant.family == "negbin")
    assert now.bound == pytest.approx(bound, abs=1e-7 * terms)
    assert_same_posterior(objective.update(now), posterior, tolerance)
    if oracle.paper:
        np.testing.assert_allclose(now.branch, assignment, atol=1e-8)


@both_methods
@every_case
def test_one_iteration(method, case):
    assert_same_iteration(made_objective(method, **case), tolerance=1e-5)


@both_methods
@pytest.mark.parametrize("rows", [1, 2, 63, 64, 65, 128, 129, 257, 1100])
def test_any_number_of_rows_fills_the_blocks(method, rows):
    assert_same_iteration(made_objective(method, rows=rows, weighted=True), tolerance=1e-5)


@both_methods
@every_wide_case
def test_one_iteration_on_a_wide_table(method, case):
    assert_same_iteration(made_objective(method, rows=300, weighted=True, **case), tolerance=1e-5)


@every_wide_case
def test_a_cheap_pass_moves_only_the_means_and_gives_the_true_bound(case):
    objective = made_objective(rows=300, **case)
    oracle, posterior = (
        Oracle(objective.problem, objective.topology),
        under_way(objective).posterior,
    )
    objective.period = 2
    before = objective.evaluate(posterior, moments=False)
    moved = objective.update(before, 0.3)
    cheap, full = objective.evaluate(moved, held=before), objective.evaluate(moved)

    np.testing.assert_array_equal(moved.experts.root, posterior.experts.root)
    assert cheap.bound > before.bound
    assert cheap.bound == pytest.approx(oracle.iterate(moved)[2], abs=5e-4 * 300)
    assert cheap.bound == pytest.approx(full.bound, abs=1e-8)
    assert_same_posterior(objective.update(cheap), objective.update(full), 1e-8)


@pytest.mark.parametrize("family", ["poisson", "negbin", "binomial", "betabinomial"])
def test_large_counts_cost_no_accuracy(family):
    small = made_objective(family=family, sized=True, tree="E").problem
    data = small.data._replace(t=np.round(1e5 * (small.data.t + 0.5)), sizes=2e5 * small.data.sizes)
    objective = on_all_rows(replace(small, data=data), EXPERT)
    posterior = advance(objective, started(objective), 100).posterior
    bound = Oracle(objective.problem, EXPERT).iterate(posterior)[2]
    assert objective.evaluate_accurately(posterior).bound == pytest.approx(bound, abs=1e-3)
    assert objective.evaluate(posterior).bound == pytest.approx(bound, abs=0.05)


@every_case
def test_a_short_step(case):
    objective = made_objective(**case)
    now, oracle = under_way(objective), Oracle(objective.problem, objective.topology)
    expected = oracle.expect(now.posterior)
    posterior = oracle.update(expected, oracle.assign(expected), step=0.3)
    assert_same_posterior(objective.update(now, 0.3), posterior, 1e-5)


@every_case
def test_reach_is_the_responsibility_of_a_subtree(case):
    objective = made_objective(**case)
    posterior, oracle = under_way(objective).posterior, quick_oracle(objective)
    owned, met, _ = oracle.flows(oracle.assign(oracle.expect(posterior)))
    np.testing.assert_allclose(objective.reach(posterior), np.vstack([met, owned]), atol=3e-4)


@both_methods
@every_case
@pytest.mark.parametrize("float32", [False, True], ids=["float64", "float32"])
def test_one_iteration_on_the_bound_that_is_optimised(method, case, float32):
    objective = made_objective(method, **case)
    before = under_way(objective)
    quick = objective.evaluate(before.posterior, before.branch, float32=float32)
    posterior, _, bound = quick_oracle(objective).iterate(before.posterior, before.branch)
    assert quick.bound == pytest.approx(bound, abs=5e-4 * objective.total_weight)
    assert_same_posterior(objective.update(quick), posterior, 0.02)


@pytest.mark.parametrize("case", [{}, {"targets": 2}, {"classes": 3}], ids=str)
def test_annealing_scales_the_experts_log_likelihood(case):
    schedule = AnnealingSettings(start=3.0, factor=0.8)
    objective = made_objective("paper", annealing=schedule, **case)
    fit, oracle = started(objective), Oracle(objective.problem, objective.topology)
    posterior, branch = fit.posterior, fit.branch
    for factor in [3.0, 2.4, 1.92, 1.536, 1.2288]:
        posterior, branch, _ = oracle.iterate(posterior, branch, factor)
    assert schedule.iterations == 5
    assert_same_posterior(advance(objective, fit, 5).posterior, posterior, 1e-5)


def test_a_subset_of_rows_counts_like_a_zero_weight_on_the_rest():
    objective = made_objective(rows=300, weighted=True)
    problem, posterior = objective.problem, under_way(objective).posterior
    some = problem.rows(70)
    oracle = Oracle(problem, objective.topology)
    oracle.weights = np.bincount(some.numbers, some.weights, len(problem))
    bound = Objective(problem, objective.topology, some).evaluate_accurately(posterior).bound
    assert len(set(some.numbers)) == 70
    assert bound == pytest.approx(oracle.iterate(posterior)[2], abs=1e-5)


@pytest.mark.parametrize("spread", [3, 30])
def test_the_softmax_finds_its_tilt_however_unsure_the_weights(spread):
    objective = made_objective(family="softmax", classes=5, tree="E")
    posterior = under_way(objective).posterior
    scales = spread * np.random.default_rng(0).random((5, 1, 1))
    unsure = posterior.experts._replace(root=scales * posterior.experts.root)
    posterior = posterior._replace(experts=unsure)
    bound = Oracle(objective.problem, EXPERT).iterate(posterior)[2]
    assert objective.evaluate_accurately(posterior).bound == pytest.approx(bound, rel=1e-6)
    assert objective.evaluate(posterior).bound == pytest.approx(bound, rel=1e-4)
