"""Small problems that between them use every option of the model."""

import numpy as np
import pytest

from hme_cli.config.settings import InferenceSettings, ModelSettings, PriorSettings
from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Problem
from hme_cli.inference.starts import random_start
from hme_cli.model.schema import Dataset, Feature, Schema, Target
from hme_cli.model.topology import Topology

# The arguments of `made_objective`.
CASES = {
    "one target": {},
    "three targets": {"targets": 3},
    "lone expert": {"tree": "E", "targets": 2},
    "deep tree": {"tree": "((EE)(E(EE)))"},
    "full noise": {"targets": 3, "noise": "full"},
    "two classes": {"classes": 2},
    "five classes": {"classes": 5, "tree": "(EE)"},
    "lone classifier": {"classes": 3, "tree": "E"},
    "pooled": {"sharing": "pooled", "targets": 2},
    "per input": {"sharing": "input", "targets": 2, "noise": "full"},
    "classes per input": {"sharing": "input", "classes": 3, "weighted": True},
    "separate inputs": {"gate_entries": (0, 2), "expert_entries": (0, 1, 3), "sharing": "input"},
    "constant gates": {"gate_entries": (0,), "sharing": "pooled"},
    "constant experts": {"expert_entries": (0,), "targets": 2},
    "weighted": {"weighted": True, "targets": 2},
    "rounded": {"step": 0.5, "targets": 2},
    "rounded full noise": {"step": 0.5, "targets": 2, "noise": "full", "weighted": True},
}

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
both_methods = pytest.mark.parametrize("method", ["tight", "paper"])


def made_objective(
    method="tight",
    *,
    tree="(E(EE))",
    rows=40,
    targets=1,
    classes=0,
    noise="isotropic",
    sharing="node",
    prior=(0.01, 0.0001),
    gate_entries=(0, 1, 2, 3),
    expert_entries=(0, 1, 2, 3),
    weighted=False,
    step=0.0,
    **inference,
):
    """Three linear regimes along the first input. The other two inputs share a source column."""
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(rows), rng.normal(size=(rows, 3))])
    regime = np.digitize(x[:, 1] + 0.2 * rng.normal(size=rows), [-0.4, 0.5])
    outputs = classes or targets
    t = np.einsum("nkp,np->nk", rng.normal(0, 0.6, (3, outputs, 4))[regime], x)
    t += 0.1 * rng.normal(size=t.shape).cumsum(1)
    if classes:
        t = t.argmax(1)[:, None] * 1.0
    if step:
        t[:, 0] = step * np.round(t[:, 0] / step)
    schema = Schema(
        tuple(Feature(column, "number", 0.0, 1.0, -3.0, 3.0) for column in "abb"),
        tuple(Target(f"t{k}", 0.0, 4.0, 4 * step * (k == 0)) for k in range(targets)),
        gate_entries,
        expert_entries,
        tuple("pqrstu"[:classes]),
    )
    data = Dataset(
        x, t if classes else 4 * t, rng.uniform(0.2, 3, rows) if weighted else np.ones(rows)
    )
    model = ModelSettings(noise=noise, prior=PriorSettings(*prior, sharing))
    problem = Problem.build(schema, data, model, InferenceSettings(method=method, **inference))
    return on_all_rows(problem, Topology.parse(tree))


def on_all_rows(problem, topology):
    return Objective(problem, topology, problem.rows())


def started(objective, seed=0):
    return random_start(objective, np.random.default_rng(seed), joint=seed % 2 == 1)


def under_way(objective, steps=3):
    """The evaluation a few plain steps after a start, where nothing is special any more."""
    fit = started(objective)
    now = objective.evaluate_accurately(fit.posterior, fit.branch)
    for _ in range(steps):
        now = objective.evaluate_accurately(objective.update(now, 0.7), now.branch)
    return now


def assignment_of(objective, now):
    """The compiled code's q(Z), in the oracle's form."""
    if objective.problem.inference.method == "paper":
        return now.branch
    owned = objective.reach(now.posterior)[objective.topology.gates :]
    return owned / owned.sum(0)


def assert_same_posterior(actual, desired, tolerance):
    assert actual.topology == desired.topology
    for ours, theirs in zip(actual[1:], desired[1:], strict=True):
        for one, other in zip(ours or (), theirs or (), strict=True):
            np.testing.assert_allclose(one, other, rtol=tolerance, atol=tolerance)
