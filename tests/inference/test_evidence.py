"""The closed form is ⟨ln p − ln q⟩, every constant included, and it lies below the evidence."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_expit, logsumexp

from hme_cli.config.settings import InferenceSettings, ModelSettings
from hme_cli.inference.fit import advance
from hme_cli.inference.problem import Problem
from hme_cli.inference.starts import warm_start
from hme_cli.model.schema import Dataset, Feature, Schema, Target
from hme_cli.model.topology import EXPERT
from tests.inference.cases import (
    CASES,
    assignment_of,
    both_methods,
    every_case,
    is_exact,
    made_objective,
    on_all_rows,
    started,
    under_way,
)
from tests.inference.draws import Simulator


def jaakkola_jordan(nodes, x):
    """The paper's lower bound on ln σ(u), at the best ξ for these nodes."""
    xi = np.sqrt((nodes.mean[:, 0] @ x.T) ** 2 + ((nodes.root @ x.T) ** 2).sum(1))
    return lambda u: log_expit(xi) + (u - xi) / 2 - np.tanh(xi / 2) / (4 * xi) * (u**2 - xi**2)


def fitted_bound(objective, fit):
    fit = advance(objective, fit, 2000)
    return objective.evaluate_accurately(fit.posterior, fit.branch)


@both_methods
@every_case
def test_the_bound_equals_a_monte_carlo_estimate(method, case):
    objective = made_objective(method, rows=16, prior=(1.5, 0.7), **case)
    now, simulator = under_way(objective), Simulator(objective, draws=1500)
    parameters, estimates = simulator.from_posterior(now.posterior)
    layout, assignment = simulator.layout, assignment_of(objective, now)

    if method == "tight":
        joint = simulator.log_paths(parameters) + simulator.log_likelihoods(parameters)
        rows = (assignment * joint).sum(1) + stats.entropy(assignment)
    else:

        def bounded(name):
            x = layout.gate_x if name == "gates" else layout.expert_x
            return jaakkola_jordan(getattr(now.posterior, name), x)

        left, right = simulator.log_turns(parameters, bounded("gates"))
        rows = (layout.flows(assignment)[0] * simulator.log_likelihoods(parameters, bounded)).sum(1)
        rows += (assignment * left + (1 - assignment) * right).sum(1)
        rows += stats.entropy([assignment, 1 - assignment]).sum(0)
    estimates += rows @ objective.problem.weights

    error, slack = stats.sem(estimates), 0 if is_exact(objective) else 3
    assert error < 0.15
    assert -4 * error < estimates.mean() - now.bound < 4 * error + slack


@pytest.mark.parametrize("name", [n for n in CASES if not {"weighted", "name"} & {*CASES[n]}])
def test_paper_is_below_tight_is_below_the_evidence(name):
    """With three rows and a narrow prior, the mean likelihood of prior draws is the evidence."""
    case = CASES[name] | {"rows": 3, "prior": (4.0, 3.0)}
    paper, tight = made_objective("paper", **case), made_objective("tight", **case)
    by_paper = fitted_bound(paper, started(paper))
    same_posterior = tight.evaluate_accurately(by_paper.posterior)
    by_tight = fitted_bound(tight, warm_start(tight, by_paper.posterior))

    simulator = Simulator(tight, draws=40_000)
    parameters = simulator.from_prior(by_tight.posterior)
    joint = simulator.log_paths(parameters) + simulator.log_likelihoods(parameters)
    likelihoods = np.exp(logsumexp(joint, 1).sum(1))

    assert stats.sem(likelihoods) < 0.1 * likelihoods.mean()
    assert by_paper.bound <= same_posterior.bound + 1e-9
    assert same_posterior.bound <= by_tight.bound + 1e-3
    assert by_tight.bound < np.log(likelihoods.mean())


@both_methods
@pytest.mark.parametrize("targets", [1, 3])
def test_a_lone_experts_bound_is_just_below_its_evidence(method, targets):
    """Given α and τ the targets are jointly normal, which leaves an integral over a plane."""
    objective = made_objective(method, tree="E", targets=targets, rows=200)
    x, t = objective.problem.data.x, objective.problem.data.t / 4
    variances, axes = np.linalg.eigh(x @ x.T)
    logs, spacing = np.linspace(-6, 12, 181, retstep=True)
    log_prior = stats.gamma.logpdf(np.exp(logs), 0.01, scale=1e4) + logs + np.log(spacing)
    spreads = np.sqrt(variances / np.exp(logs)[:, None, None] + 1 / np.exp(logs)[:, None])
    fits = sum(stats.norm.logpdf(column, scale=spreads).sum(2) for column in t.T @ axes)
    evidence = logsumexp(fits + log_prior + log_prior[:, None])

    assert 0 < evidence - fitted_bound(objective, started(objective)).bound < 0.25


@both_methods
def test_a_lone_expert_on_kin8nm(method, public_data):
    table = np.loadtxt(public_data("kin8nm.csv"), delimiter=",", skiprows=1, max_rows=1024)
    table = stats.zscore(table)
    features = tuple(Feature(f"theta{i}", "number", 0, 1, -2, 2) for i in range(8))
    schema = Schema(features, (Target("y"),), tuple(range(9)), tuple(range(9)))
    data = Dataset(np.insert(table[:, :8], 0, 1, axis=1), table[:, 8:], np.ones(1024))
    inference = InferenceSettings(method=method)
    objective = on_all_rows(Problem.build(schema, data, ModelSettings(), inference), EXPERT)

    assert fitted_bound(objective, started(objective)).bound == pytest.approx(-1195.6025, abs=1e-4)
