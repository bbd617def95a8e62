"""A model's gates and experts in the data's own units, each number with its uncertainty."""

from dataclasses import astuple, dataclass
from itertools import compress

import numpy as np
from scipy.special import gammaincinv

from hme_cli.families import FAMILIES
from hme_cli.families.classes import Classifier
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model, Noise, Tree, Weights
from hme_cli.model.schema import Link, Schema, Target
from hme_cli.prediction.predictive import first_experts, noise_students

_LOG_ODDS = Target("log-odds")


@dataclass(frozen=True)
class Estimate:
    """A posterior mean and standard deviation."""

    mean: float
    std: float


@dataclass(frozen=True)
class Linear:
    intercept: Estimate
    coefficients: dict[str, Estimate]


@dataclass(frozen=True)
class Gate:
    name: str
    share: float
    left: str
    right: str
    log_odds: Linear  # of going left


@dataclass(frozen=True)
class NoiseLevel:
    """A standard deviation and its 90% interval, which an expert with almost no rows lacks."""

    std: float
    interval: tuple[float, float] | None


@dataclass(frozen=True)
class Dispersion:
    name: str  # "degrees of freedom" or "size"
    value: float


@dataclass(frozen=True)
class PointMass:
    value: float
    log_odds: Linear  # of lying on it, given that the row lies on no earlier one


@dataclass(frozen=True)
class RegressionExpert:
    """`means` and `noise` are on the scale of the tree's link. Counts have no noise."""

    name: str
    share: float
    means: dict[str, Linear]
    noise: dict[str, NoiseLevel]
    noise_correlation: list[list[float]] | None
    dispersion: Dispersion | None
    point_masses: list[PointMass]


@dataclass(frozen=True)
class Contrast:
    """What a classifier's expert says of some classes against others."""

    left: list[str]
    right: list[str]
    log_odds: Linear  # of the classes on the left


@dataclass(frozen=True)
class ClassExpert:
    name: str
    share: float
    contrasts: list[Contrast]


@dataclass(frozen=True)
class TreeDescription:
    topology: str
    weight: float
    bound: float
    gates: list[Gate]
    experts: list[RegressionExpert] | list[ClassExpert]
    link: Link  # of the experts' `means`
    blended: bool  # its gates average the experts' outputs, and its `bound` is an estimate


def describe(model: Model, index: int = 0) -> TreeDescription:
    """One tree of the model. Experts have the numbers that `predict` gives them."""
    tree, first = model.trees[index], first_experts(model)[index]
    topology = tree.posterior.topology
    names = [f"expert {first + expert}" for expert in range(topology.experts)]
    family = FAMILIES[model.family]
    return TreeDescription(
        topology.spelling,
        tree.weight,
        tree.bound,
        _gates(model.schema, tree, names),
        _class_experts(model.schema, family, tree, names)
        if isinstance(family, Classifier)
        else _regression_experts(model, tree, names),
        family.link,
        tree.posterior.blend is not None,
    )


def relevance(model: Model) -> dict[str, dict[str, float]]:
    """For each input, the prior standard deviation that its weights have learnt: ⟨α⟩^−½, ⟨β⟩^−½.

    It is in standardised units, so inputs compare. The variances are averaged over a column's
    features and over the trees. Only the sharing "input" gives it a meaning.
    """
    schema = model.schema
    found: dict[str, dict[str, float]] = {column: {} for column in schema.inputs}
    for role, entries in (("experts", schema.expert_entries), ("gates", schema.gate_entries)):
        factors = [(getattr(tree.posterior, role), tree.weight) for tree in model.trees]
        present = [(f.rate[0] / f.shape[0], weight) for f, weight in factors if len(f.mean)]
        if sum(weight for _, weight in present) > 0:
            variances, weights = zip(*present, strict=True)
            variance = np.average(variances, axis=0, weights=weights)[1:]
            sources = [schema.features[entry - 1].sources for entry in entries[1:]]
            for column in dict.fromkeys(name for names in sources for name in names):
                own = [column in names for names in sources]
                found[column][role] = float(np.sqrt(variance[own].mean()))
    return found


def _gates(schema: Schema, tree: Tree, expert_names: list[str]) -> list[Gate]:
    topology = tree.posterior.topology
    names = [f"gate {gate + 1}" for gate in range(topology.gates)] + expert_names
    rules = _linears(schema, schema.gate_entries, tree.posterior.gates)
    shares = (np.abs(topology.sides) @ tree.shares).tolist()
    return [
        Gate(names[gate], shares[gate], names[left], names[right], rules[gate])
        for gate, (left, right) in enumerate(topology.children)
    ]


def _regression_experts(model: Model, tree: Tree, names: list[str]) -> list[RegressionExpert]:
    schema, posterior, noise = model.schema, tree.posterior, tree.posterior.noise
    means, levels, entries = {}, {}, schema.expert_entries
    for output, target in enumerate(schema.targets):
        means[target.column] = _linears(schema, entries, posterior.experts, target, output)
        if noise:
            levels[target.column] = _noise_levels(noise, target, output)
    chances = iter(_linears(schema, entries, posterior.masses) if posterior.masses else ())
    kind, dispersions = FAMILIES[model.family].dispersion_name, posterior.dispersion
    return [
        RegressionExpert(
            name,
            float(tree.shares[expert]),
            {column: each[expert] for column, each in means.items()},
            {column: each[expert] for column, each in levels.items()},
            _correlation(noise.rate[expert]) if noise else None,
            None if dispersions is None else Dispersion(kind, float(dispersions[expert])),
            [PointMass(value, next(chances)) for value in model.point_masses],
        )
        for expert, name in enumerate(names)
    ]


def _class_experts(
    schema: Schema, family: Classifier, tree: Tree, names: list[str]
) -> list[ClassExpert]:
    classes, experts = schema.classes, []
    sides, combinations = family.contrasts(len(classes))
    splits = [(list(compress(classes, s > 0)), list(compress(classes, s < 0))) for s in sides]
    rules = _linears(schema, schema.expert_entries, tree.posterior.experts)
    nodes = np.array([[astuple(e) for e in (r.intercept, *r.coefficients.values())] for r in rules])
    for name, share, own in zip(names, tree.shares, np.split(nodes, len(names)), strict=True):
        # An expert's nodes are independent under the posterior.
        means, stds = combinations @ own[..., 0], np.sqrt(combinations**2 @ own[..., 1] ** 2)
        log_odds = _as_linears(means, stds, list(rules[0].coefficients))
        contrasts = [Contrast(*split, rule) for split, rule in zip(splits, log_odds, strict=True)]
        experts.append(ClassExpert(name, float(share), contrasts))
    return experts


def _linears(
    schema: Schema,
    entries: tuple[int, ...],
    weights: Weights,
    target: Target = _LOG_ODDS,
    output: int = 0,
) -> list[Linear]:
    """One output of each node. Undoing the scaling is a linear map A, so weights w become A w."""
    features = [schema.features[entry - 1] for entry in entries[1:]]
    unscale = np.diag([1.0] + [1 / feature.scale for feature in features])
    unscale[0, 1:] = [-feature.centre / feature.scale for feature in features]
    unscale *= target.scale
    means = weights.mean[:, output] @ unscale.T
    means[:, 0] += target.centre
    blocks = np.split(weights.root, weights.root.shape[2] // len(entries), axis=2)
    stds = np.linalg.norm(blocks[output % len(blocks)] @ unscale.T, axis=1)
    return _as_linears(means, stds, [feature.name for feature in features])


def _as_linears(means: Floats, stds: Floats, names: list[str]) -> list[Linear]:
    nodes = (map(Estimate, *pair) for pair in zip(means.tolist(), stds.tolist(), strict=True))
    return [Linear(next(node), dict(zip(names, node, strict=True))) for node in nodes]


def _noise_levels(noise: Noise, target: Target, output: int) -> list[NoiseLevel]:
    """One target's noise variance is inverse-Gamma, with shape − (joint − 1)/2 for its shape."""
    joint = noise.rate.shape[1]
    diagonal = (slice(None), output % joint, output % joint)
    stds = target.scale * np.sqrt(noise_students(noise)[0][diagonal])
    levels = []
    for std, shape in zip(stds.tolist(), noise.shape - (joint - 1) / 2, strict=True):
        low, high = (std * np.sqrt(shape / gammaincinv(max(shape, 1), [0.95, 0.05]))).tolist()
        levels.append(NoiseLevel(std, (low, high) if shape >= 1 else None))
    return levels


def _correlation(covariance: Floats) -> list[list[float]] | None:
    widths = np.sqrt(np.diag(covariance))
    return (covariance / np.outer(widths, widths)).tolist() if len(covariance) > 1 else None
