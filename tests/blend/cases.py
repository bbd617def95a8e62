"""A small simulated problem for each family, and for each thing that a family can take."""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import expit, softmax

from hme_cli.inference.blend.design import Design, room_for
from hme_cli.inference.blend.fit import BlendFit
from hme_cli.inference.blend.outcome import fit_blend
from hme_cli.inference.problem import Problem
from hme_cli.model.schema import Target
from hme_cli.model.topology import Topology
from tests.inference.experts import log_normal_mass
from tests.search.problems import encode
from tests.settings import made_settings

# Each case's family.
CASES = {name: name for name in ("gaussian", "student", "lognormal", "logitnormal", "poisson")}
CASES |= {name: name for name in ("negbin", "binomial", "betabinomial", "softmax", "nested")}
CASES |= {"ordinal": "ordinal"}
CASES |= {"two targets": "gaussian", "censored": "gaussian", "masses": "logitnormal"}


def problem_of(schema, data, **model):
    settings = made_settings({"model": model})
    return Problem.build(schema, data, settings.model, settings.inference)


def simulate(case, rows, seed=0):
    """The target depends on a bump in the first input, which no lone expert can follow."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, (rows, 2))
    f = 3 * np.exp(-(x[:, 0] ** 2)) - 1.3
    noisy, sizes = f + rng.normal(0, 0.3, rows), rng.integers(1, 9, rows).astype(float)
    chances = softmax([2 * f, -2 * f, x[:, 1]], axis=0)
    labels = (rng.random(rows) > chances.cumsum(0)).sum(0)
    t = {
        "student": f + 0.2 * rng.standard_t(3, rows),
        "lognormal": np.exp(noisy),
        "logitnormal": expit(noisy),
        "poisson": rng.poisson(sizes * np.exp(f)),
        "negbin": rng.poisson(sizes * np.exp(f) * rng.gamma(2, 0.5, rows)),
        "binomial": rng.binomial(sizes.astype(int), expit(f)),
        "softmax": labels,
        "ordinal": np.digitize(noisy, [-1.2, -0.8, 0.5]),
        "nested": labels,
        "censored": noisy.clip(-1.2, 1.2),
        "masses": np.choose(labels, [1, 0, expit(noisy)]),
    }.get(case, noisy)
    if case == "betabinomial":
        t = rng.binomial(sizes.astype(int), rng.beta(6 * expit(f), 6 * expit(-f)))
    schema, data = encode(x, t, 3 * (case in ("softmax", "nested")))
    data = data._replace(weights=rng.integers(1, 3, rows).astype(float))
    if case in ("poisson", "negbin", "binomial", "betabinomial"):
        role = "trials" if "binomial" in case else "exposure"
        schema, data = replace(schema, **{role: "n"}), data._replace(sizes=sizes)
    if case == "censored":
        sides = np.sign(noisy) * (np.abs(noisy) > 1.2)
        schema, data = replace(schema, censored="c"), data._replace(censored=sides)
    if case == "two targets":
        other = rng.normal(x[:, 1] - f, 0.3)
        schema = replace(schema, targets=(*schema.targets, Target("u", other.mean(), other.std())))
        data = data._replace(t=np.column_stack([t, other]))
    masses = ["0", "1"] if case == "masses" else []
    return problem_of(schema, data, family=CASES[case], point_masses=masses)


def begin(problem, experts, room=9, iterations=10, **design):
    design = Design(room_for(problem, room, room), iterations, **design)
    rng = np.random.default_rng(0)
    return BlendFit(problem, problem.rows(), Topology.balanced(experts), design, rng)


def fitted(problem, experts, room=9, rows=None, rank=None, **design):
    design = Design(room_for(problem, room, room), 12, **design)
    tree, rng = Topology.balanced(experts), np.random.default_rng(0)
    return fit_blend(problem, rows or problem.rows(), tree, design, rng, rank)


def scipy_log_likelihoods(case, problem, outputs, dispersion):
    """Each row's, in the data's units, from the channels' outputs."""
    data, schema = problem.data, problem.schema
    t, target, f = data.t[:, 0], schema.targets[0], outputs[0]
    location, width = target.centre + target.scale * f, target.scale * np.exp(-outputs[-1] / 2)
    if case == "two targets":
        widths = np.outer(np.exp(-outputs[-1] / 2), [each.scale for each in schema.targets])
        return stats.norm.logpdf(data.t, schema.inverse(outputs[:2].T), widths).sum(1)
    if case == "censored":
        normal = stats.norm(location, width)
        sides = [normal.logcdf(t), normal.logpdf(t), normal.logsf(t)]
        return np.choose(data.censored.astype(int) + 1, sides)
    if case in ("logitnormal", "masses"):
        inner = np.where(problem.covered, t, 0.5)
        density = stats.johnsonsb.pdf(inner, -location / width, 1 / width)
        zero, one = expit(outputs[1:3]) if case == "masses" else (0, 0)
        rest = (1 - zero) * np.where(t == 1, one, (1 - one) * density)
        return np.log(np.where(t == 0, zero, rest))
    if case == "softmax":
        return np.log(np.choose(t.astype(int), softmax(outputs, axis=0)))
    if case == "nested":
        first, second = expit(outputs)
        chances = [first, (1 - first) * second, (1 - first) * (1 - second)]
        return np.log(np.choose(t.astype(int), chances))
    if case == "binomial":
        return stats.binom.logpmf(t, data.sizes, expit(location))
    if case == "betabinomial":
        return stats.betabinom.logpmf(t, data.sizes, *dispersion * expit([location, -location]))
    if case == "ordinal":  # less each row's part in the charge for the cut points
        ends = np.array([-np.inf, *target.cuts, np.inf])[t.astype(int) + np.c_[0:2]]
        charge = problem.family.charge(schema) / data.weights.sum()
        return log_normal_mass(*(ends - location) / width) - charge
    if case == "poisson":
        return stats.poisson.logpmf(t, data.sizes * np.exp(location))
    if case == "negbin":
        chance = dispersion / (dispersion + data.sizes * np.exp(location))
        return stats.nbinom.logpmf(t, dispersion, chance)
    if case == "lognormal":
        return stats.lognorm.logpdf(t, width, scale=np.exp(location))
    if case == "student":
        return stats.t.logpdf(t, dispersion, location, width)
    return stats.norm.logpdf(t, location, width)
