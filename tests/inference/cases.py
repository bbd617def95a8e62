"""Small problems that between them use every option of the model."""

import numpy as np
import pytest
from scipy.special import expit

from hme_cli.config.settings import InferenceSettings, ModelSettings, PriorSettings
from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Problem
from hme_cli.inference.starts import random_start
from hme_cli.model.schema import Dataset, Feature, Schema, Target
from hme_cli.model.topology import Topology
from tests.inference.oracle import Oracle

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
    "weak prior": {"name": "weak", "targets": 2, "noise": "full"},
    "weak prior with zeros": {"name": "weak", "family": "lognormal", "masses": (0,)},
    "pooled": {"sharing": "pooled", "targets": 2},
    "per input": {"sharing": "input", "targets": 2, "noise": "full"},
    "classes per input": {"sharing": "input", "classes": 3, "weighted": True},
    "separate inputs": {"gate_entries": (0, 2), "expert_entries": (0, 1, 3), "sharing": "input"},
    "constant gates": {"gate_entries": (0,), "sharing": "pooled"},
    "constant experts": {"expert_entries": (0,), "targets": 2},
    "weighted": {"weighted": True, "targets": 2},
    "rounded": {"step": 0.5, "targets": 2},
    "rounded full noise": {"step": 0.5, "targets": 2, "noise": "full", "weighted": True},
    "student": {"family": "student"},
    "student, full noise": {"family": "student", "targets": 2, "noise": "full", "step": 0.5},
    "lognormal": {"family": "lognormal", "targets": 2},
    "rounded lognormal": {"family": "lognormal", "step": 0.5, "weighted": True},
    "logitnormal": {"family": "logitnormal"},
    "censored": {"censored": True},
    "censored lognormal with zeros": {"family": "lognormal", "censored": True, "masses": (0,)},
    "brackets": {"family": "lognormal", "censored": True, "width": 3.0},
    "ordinal": {"family": "ordinal"},
    "two point masses": {"family": "logitnormal", "masses": (0, 1), "sharing": "input"},
    "poisson": {"family": "poisson"},
    "poisson with exposure": {"family": "poisson", "sized": True, "weighted": True},
    "negbin": {"family": "negbin", "sized": True},
    "binomial": {"family": "binomial", "sized": True},
    "betabinomial": {"family": "betabinomial", "sized": True},
    "softmax": {"family": "softmax", "classes": 4, "tree": "(EE)"},
    "groups": {"group_size": 3, "weighted": True},
    "groups of counts": {"family": "negbin", "group_size": 2},
    "groups with zeros": {"family": "lognormal", "masses": (0,), "group_size": 2},
}
# Each takes another path through the pass: wide products, LAPACK, or a category's codes.
WIDE_CASES = {
    "wide": {"inputs": 40},
    "wide, full noise": {"inputs": 33, "targets": 2, "noise": "full"},
    "wide classes": {"inputs": 50, "classes": 3, "gate_entries": (0, 1, 7)},
    "levels": {"levels": (20,), "targets": 2},
    "wide levels with zeros": {
        "inputs": 35,
        "levels": (17, 3, 24),
        "family": "lognormal",
        "masses": (0,),
    },
    "some levels of counts": {
        "levels": (30,),
        "family": "poisson",
        "gate_entries": (0, 1),
        "expert_entries": (0, *range(3, 25)),
    },
}

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
every_wide_case = pytest.mark.parametrize("case", WIDE_CASES.values(), ids=WIDE_CASES)
both_methods = pytest.mark.parametrize("method", ["tight", "paper"])


def made_objective(
    method="tight",
    *,
    tree="(E(EE))",
    rows=40,
    inputs=3,
    levels=(),
    targets=1,
    classes=0,
    family="auto",
    masses=(),
    censored=False,
    width=None,
    sized=False,
    group_size=0,
    noise="isotropic",
    sharing="node",
    prior=(0.01, 0.0001),
    name="paper",
    gate_entries=None,
    expert_entries=None,
    weighted=False,
    step=0.0,
    **inference,
):
    """Three linear regimes along the first input. The next two inputs share a source column."""
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(rows), rng.normal(size=(rows, inputs))])
    regime = np.digitize(x[:, 1] + 0.2 * rng.normal(size=rows), [-0.4, 0.5])
    outputs = classes or targets
    t = np.einsum("nkp,np->nk", rng.normal(0, 0.6, (3, outputs, 4))[regime], x[:, :4])
    t += 0.1 * rng.normal(size=t.shape).cumsum(1)
    weights = rng.uniform(0.2, 3, rows) if weighted else np.ones(rows)
    sizes = 1.0 * rng.integers(1, 12, rows) if sized else None
    t = t.argmax(1)[:, None] * 1.0 if classes else _recorded(family, t, sizes, rng)
    if step:
        t[:, 0] = 4 * step * np.ceil(t[:, 0] / (4 * step))
    for number, mass in enumerate(masses):
        t[number + 1 :: 4] = mass

    columns = ["a", "b", "b", *(f"c{k}" for k in range(inputs - 3))]
    features = [Feature(column, "number", 0.0, 1.0, -3.0, 3.0) for column in columns]
    for category, count in enumerate(levels):
        codes = rng.integers(-1, count, rows)[:, None]  # some cells are missing
        centres, scales = rng.uniform(0.02, 0.1, count), rng.uniform(0.2, 0.4, count)
        x = np.hstack([x, (codes >= 0) * ((codes == np.arange(count)) - centres) / scales])
        features += [
            Feature(f"category{category}", "level", centres[k], scales[k], 0, 1, str(k))
            for k in range(count)
        ]
    everything = tuple(range(x.shape[1]))
    schema = Schema(
        tuple(features),
        tuple(
            Target(f"t{k}", 0.0, 1.0 if classes else 4.0, 4 * step * (k == 0))
            for k in range(targets)
        ),
        gate_entries or everything,
        expert_entries or everything,
        tuple("pqrstu"[:classes]),
    )
    sides = (t[:, 0] != 0) * rng.choice([0.0, 0.0, 1.0, -1.0], rows) if censored else None
    groups = x[:, 1].argsort().argsort() // group_size if group_size else None
    upper = width and np.where((sides > 0) & (np.arange(rows) % 4 > 0), t[:, 0] + width, np.inf)
    data = Dataset(x, t, weights, sizes, sides, groups, upper=upper)
    model = ModelSettings(
        noise=noise,
        prior=PriorSettings(*prior, sharing) if name == "paper" else PriorSettings(name=name),
        family=family,
        point_masses=tuple(map(str, masses)),
    )
    problem = Problem.build(schema, data, model, InferenceSettings(method=method, **inference))
    return on_all_rows(problem, Topology.parse(tree))


def _recorded(family, outputs, sizes, rng):
    exposure = 1.0 if sizes is None else sizes[:, None]
    match family:
        case "lognormal":
            return 4 * np.exp(outputs)
        case "logitnormal":
            return expit(outputs)
        case "poisson" | "negbin":
            return 1.0 * rng.poisson(exposure * np.exp(outputs))
        case "ordinal":
            return 1.0 * (outputs.argsort(0).argsort(0) * min(5, len(outputs)) // len(outputs))
        case "binomial" | "betabinomial":
            return 1.0 * rng.binomial(exposure.astype(int), expit(outputs))
    return 4 * outputs


def on_all_rows(problem, topology):
    return Objective(problem, topology, problem.rows())


def started(objective, seed=0):
    return random_start(objective, np.random.default_rng(seed), joint=seed % 2 == 1)


def under_way(objective, steps=3, start=None):
    """The evaluation a few plain steps after a start, where nothing is special any more."""
    fit = start or started(objective)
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
        pairs = zip(ours, theirs, strict=True) if isinstance(ours, tuple) else [(ours, theirs)]
        for one, other in pairs:
            if one is not None or other is not None:
                np.testing.assert_allclose(one, other, rtol=tolerance, atol=tolerance)


def is_exact(objective):
    """Whether ℓ is the expected log-likelihood itself, and not a bound on it."""
    family, paper = objective.problem.variant.family, objective.problem.inference.method == "paper"
    bounded = {"student", "softmax", "ordinal", *(("negbin", "binomial") if paper else ())}
    return family not in bounded and objective.problem.data.censored is None


def quick_oracle(objective):
    """That of the bound which is optimised. For counts it is not the one that is reported."""
    oracle = Oracle(objective.problem, objective.topology)
    oracle.family.quick = True
    return oracle


def has_exact_updates(objective, name):
    """Whether an update of that factor of the posterior ends at its optimum."""
    problem = objective.problem
    if (name != "experts" and name != "noise") or problem.variant.family == "nested":
        return problem.inference.method == "paper"
    ranged = problem.data.censored is not None or problem.family.ordered
    return problem.family.kernel == "gaussian" and not ranged
