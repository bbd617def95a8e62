"""No update lowers the bound, and each exact update ends where the bound is flat."""

import numpy as np
import pytest
from scipy.special import expit, logit, softmax

from hme_cli.config.settings import AnnealingSettings
from hme_cli.inference.fit import advance
from tests.inference.cases import (
    assignment_of,
    both_methods,
    every_case,
    every_wide_case,
    has_exact_updates,
    made_objective,
    quick_oracle,
    started,
    under_way,
)
from tests.inference.oracle import Oracle

NUDGE = 1e-5


def stages(old, new):
    """The posterior after each factor's turn in one update, by the name of that factor."""
    for name, fields in [
        ("gates", ["mean", "root"]),
        ("experts", ["mean", "root"]),
        ("masses", ["mean", "root"]),
        ("noise", ["shape", "rate"]),
        ("masses", ["shape", "rate"]),
        ("gates", ["shape", "rate"]),
        ("experts", ["shape", "rate"]),
    ]:
        if getattr(old, name) is not None:
            changes = {field: getattr(getattr(new, name), field) for field in fields}
            old = old._replace(**{name: getattr(old, name)._replace(**changes)})
            yield name, fields, old


def slope(bound, posterior, name, field, oracle, rng):
    """The derivative of `bound` along a random change that leaves a valid posterior."""
    factor = getattr(posterior, name)
    value = getattr(factor, field)
    direction = rng.normal(size=value.shape)
    if name == "noise":
        direction = (direction + direction.mT if field == "rate" else direction) * value
    elif field == "root":
        direction = np.tril(direction) @ value
    elif field != "mean":  # weights that share a precision must go on sharing it
        groups = oracle.groups[name]
        direction = rng.normal(size=groups.max(initial=0) + 1)[groups] * value
    up, down = (
        bound(posterior._replace(**{name: factor._replace(**{field: value + nudge * direction})}))
        for nudge in (NUDGE, -NUDGE)
    )
    return (up - down) / (2 * NUDGE)


@both_methods
@every_case
def test_each_exact_update_climbs_to_a_flat_point(method, case):
    objective, rng = made_objective(method, **case), np.random.default_rng(1)
    now, oracle = under_way(objective, steps=1), Oracle(objective.problem, objective.topology)
    assignment = now.branch if oracle.paper else oracle.assign(oracle.expect(now.posterior))

    def bound(posterior):
        return oracle.bound(oracle.expect(posterior, touching=now.posterior), assignment)

    before = now.posterior
    for name, fields, after in stages(now.posterior, objective.update(now)):
        of_precisions = name != "noise" and "rate" in fields and not oracle.relative
        if of_precisions or has_exact_updates(objective, name):
            assert bound(after) >= bound(before) - 1e-9, (name, fields)
            for field in fields:
                assert abs(slope(bound, after, name, field, oracle, rng)) < 1e-4, (name, field)
        before = after


@both_methods
@every_case
def test_the_bound_is_flat_in_q_of_z(method, case):
    objective = made_objective(method, **case)
    now, oracle = under_way(objective), quick_oracle(objective)
    for _ in range(300 * oracle.paper):  # each gate's best q(z) depends on the others'
        now = objective.evaluate(now.posterior, now.branch)
    expected, assignment = oracle.expect(now.posterior), assignment_of(objective, now)
    direction = np.random.default_rng(1).normal(size=assignment.shape)

    def bound(nudge):
        if oracle.paper:
            return oracle.bound(expected, expit(logit(assignment) + nudge * direction))
        return oracle.bound(expected, softmax(np.log(assignment + 1e-300) + nudge * direction, 0))

    assert abs(bound(NUDGE) - bound(-NUDGE)) / (2 * NUDGE) < (1e-5 if oracle.paper else 2e-3)
    assert max(bound(0.1), bound(-0.1)) <= bound(0) + 1e-9


@every_case
def test_natural_gradient_steps_end_where_the_tight_bound_is_flat(case):
    objective, rng = made_objective(prior=(2.0, 1.0), **case), np.random.default_rng(1)
    posterior = under_way(objective, steps=1500).posterior
    oracle = Oracle(objective.problem, objective.topology)

    def bound(posterior):
        return objective.evaluate_accurately(posterior).bound

    for name, fields, _ in stages(posterior, posterior):
        for field in fields:
            assert abs(slope(bound, posterior, name, field, oracle, rng)) < 1e-4, (name, field)


@both_methods
@every_case
def test_plain_updates_never_fall(method, case):
    """Nothing is undone here. Exact updates are taken whole, and others with a short step."""
    objective = made_objective(method, **case)
    exact = all(has_exact_updates(objective, name) for name in ("gates", "experts"))
    first = now = under_way(objective, steps=0)
    for _ in range(60):
        posterior = objective.update(now, 1.0 if exact else 0.1)
        last, now = now, objective.evaluate_accurately(posterior, now.branch)
        assert now.bound >= last.bound - 1e-9
    assert now.bound > first.bound + 1


@every_wide_case
def test_cheap_passes_end_where_full_ones_gain_no_more(case):
    objective = made_objective(rows=300, **case)
    fit = advance(objective, started(objective), 3000)
    now = end = objective.evaluate_accurately(fit.posterior)
    for _ in range(30):
        now = objective.evaluate_accurately(objective.update(now, 0.2))
        assert now.bound < end.bound + 0.05
    assert fit.converged


@both_methods
@every_case
@pytest.mark.parametrize("seed", [0, 1])
def test_a_fit_climbs_and_converges(method, case, seed):
    objective = made_objective(method, **case)
    oracle = quick_oracle(objective)
    start = started(objective, seed)._replace(float32=False)
    fit = advance(objective, start, 3000)
    first, last = (oracle.iterate(state.posterior, state.branch)[2] for state in (start, fit))

    assert fit.converged
    assert np.diff(fit.trace).min() >= 0
    assert last > first
    assert fit.trace[-1] == pytest.approx(last, abs=5e-4 * objective.total_weight)


@both_methods
@every_case
def test_starting_in_float32_still_ends_at_an_optimum(method, case):
    objective = made_objective(method, prior=(1.0, 0.1), **case)
    fit = advance(objective, started(objective), 3000)
    now = end = objective.evaluate_accurately(fit.posterior, fit.branch)
    for _ in range(30):
        now = objective.evaluate_accurately(objective.update(now, 0.7), now.branch)

    assert fit.converged
    assert np.diff(fit.trace).min() > -1e-3
    assert now.bound == pytest.approx(end.bound, abs=0.01)


def test_a_fit_does_not_converge_while_it_is_annealed():
    schedule = AnnealingSettings(start=5.85, factor=0.97)
    objective = made_objective("paper", annealing=schedule, tolerance=1e9)
    fit = advance(objective, started(objective), 800)
    assert schedule.iterations == 58
    assert fit.converged
    assert fit.iterations > 58


def test_a_fit_stops_at_its_limit_without_claiming_convergence():
    objective = made_objective()
    fit = advance(objective, started(objective), 5)
    assert (fit.iterations, fit.converged) == (5, False)
