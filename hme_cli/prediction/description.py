"""A model's gates and experts in the data's own units, each number with its uncertainty."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations, compress
from typing import Any

import numpy as np
from scipy.special import expit, gammaincinv, logit

from hme_cli.families import FAMILIES
from hme_cli.families.classes import Classifier
from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.posterior import Model, Tree
from hme_cli.model.schema import Target
from hme_cli.prediction.doubt import Doubt, check_level, doubt_note
from hme_cli.prediction.estimates import (
    Chance,
    ClassExpert,
    Contrast,
    Dispersion,
    Estimate,
    Gate,
    Linear,
    NoiseLevel,
    PointMass,
    RegressionExpert,
    Spread,
    TreeDescription,
    around,
)
from hme_cli.prediction.predictive import first_experts, noise_students
from hme_cli.prediction.separation import separation_warnings
from hme_cli.prediction.terms import Terms, terms_of

_LOG_ODDS = Target("log-odds")


@dataclass(frozen=True)
class View:
    """How a tree is to be shown."""

    interval: float | None = None  # their level, if one was asked for
    reference: Mapping[str, str] = field(default_factory=dict)  # some categories' base levels
    differences: bool = False  # between each two experts
    exp: bool = False  # odds and rate ratios. Only text and tables heed it

    def __post_init__(self) -> None:
        check_level(self.level)

    @property
    def level(self) -> float:
        return 0.9 if self.interval is None else self.interval


PLAIN = View()


def describe(model: Model, index: int = 0, view: View = PLAIN) -> TreeDescription:
    """One tree of the model. Experts have the numbers that `predict` gives them."""
    tree, reader = model.trees[index], _Reader(model, index, view)
    experts = np.eye(tree.posterior.topology.experts)
    pairs = combinations(experts, 2) if view.differences else ()
    return TreeDescription(
        tree.posterior.topology.spelling,
        tree.weight,
        tree.bound,
        reader.gates(),
        [reader.expert(parts) for parts in experts],
        FAMILIES[model.family].link,
        tree.posterior.blend is not None,
        [reader.expert(one - other) for one, other in pairs],
        tree_notes(model, index),
        reader.shared(),
        list(reader.level_spreads()),
    )


def tree_notes(model: Model, index: int) -> list[str]:
    return [*filter(None, [doubt_note(model, index)]), *separation_warnings(model, index)]


def covariance(model: Model, index: int = 0, view: View = PLAIN) -> Floats:
    """Of the gates' numbers, the experts' and the shared, as `describe` orders them.

    An expert has each `Linear`, intercept first, and then the logarithm of each noise.
    """
    reader = _Reader(model, index, view, spreads=[])
    reader.gates()
    for parts in np.eye(len(model.trees[index].shares)):
        reader.expert(parts)
    reader.shared()
    spread = np.hstack(reader.spreads or [])
    return spread.T @ spread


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


class _Reader:
    """Every number is a linear map of θ, or is treated as one near the estimate."""

    def __init__(
        self, model: Model, index: int, view: View, spreads: list[Floats] | None = None
    ) -> None:
        """If given, `spreads` collects what `covariance` needs."""
        self.model, self.tree, self.view, self.spreads = model, model.trees[index], view, spreads
        self.doubt, schema, first = Doubt(self.tree), model.schema, first_experts(model)[index]
        self.names = [f"expert {first + expert}" for expert in range(len(self.tree.shares))]
        self.gate_terms = terms_of(schema, schema.gate_entries, view.reference)
        terms = terms_of(schema, schema.expert_entries, view.reference)
        self.expert_terms, self.shared_terms = terms.split(schema.shared_places)

    def gates(self) -> list[Gate]:
        topology, places = self.tree.posterior.topology, self.doubt.places.gates
        names = [f"gate {gate + 1}" for gate in range(topology.gates)] + self.names
        rules = [self._linear(own[None], np.ones(1), self.gate_terms) for own in places]
        shares = (np.abs(topology.sides) @ self.tree.shares).tolist()
        return [
            Gate(names[gate], shares[gate], names[left], names[right], rules[gate])
            for gate, (left, right) in enumerate(topology.children)
        ]

    def shared(self) -> Any:
        if not self.shared_terms.names:
            return None
        return replace(self.expert(np.eye(len(self.names))[0], True), name="shared", share=1.0)

    def level_spreads(self) -> Iterator[Spread]:
        """Each is in the units of the experts' outputs."""
        schema = self.model.schema
        for column, (std, shape) in _level_deviations(self.model, self.tree).items():
            for target in schema.targets:
                name = None if schema.classes else target.column
                yield Spread(column, name, self._level(target.scale * std, shape))

    def expert(self, parts: Floats, shared: bool = False) -> Any:
        """`parts` is 1 for the expert, and −1 for any other that is to be subtracted from it."""
        model, schema, family = self.model, self.model.schema, FAMILIES[self.model.family]
        posterior, which = self.tree.posterior, np.flatnonzero(parts)
        name, share = " - ".join(self.names[j] for j in which), float(parts @ self.tree.shares)
        places = self.doubt.places.experts[which]

        def linear(channels: Floats, target: Target = _LOG_ODDS) -> Linear:
            factors = np.outer(parts[which], channels)
            terms = self.shared_terms if shared else self.expert_terms
            return self._linear(places[factors != 0], factors[factors != 0], terms, target)

        chance = None if shared else self._chance(parts)

        if isinstance(family, Classifier):
            classes = schema.classes
            contrasts = [
                Contrast(list(compress(classes, s > 0)), list(compress(classes, s < 0)), linear(of))
                for s, of in zip(*family.contrasts(len(classes)), strict=True)
            ]
            return ClassExpert(name, share, contrasts, chance)
        channels, alone = iter(np.eye(places.shape[1])), len(which) == 1
        means = {target.column: linear(next(channels), target) for target in schema.targets}
        masses = [PointMass(value, linear(next(channels))) for value in model.point_masses]
        if shared:
            return RegressionExpert(name, share, means, {}, None, None, masses)
        noisy = enumerate(schema.targets if posterior.noise else ())
        noise = {target.column: self._noise(parts, output, target) for output, target in noisy}
        correlation = dispersion = None
        if alone and posterior.noise:
            correlation = _correlation(posterior.noise.rate[which[0]])
        if alone and posterior.dispersion is not None:
            dispersion = Dispersion(family.dispersion_name, float(parts @ posterior.dispersion))
        return RegressionExpert(name, share, means, noise, correlation, dispersion, masses, chance)

    def _linear(
        self, places: Integers, factors: Floats, terms: Terms, target: Target = _LOG_ODDS
    ) -> Linear:
        """Of Σ factor × the weights at each row of `places`."""
        names, maps = terms
        maps = target.scale * np.kron(factors, maps)
        means = maps @ self.doubt.theta[places.ravel()]
        whole = len(maps) > len(names)
        means[0] += whole * target.centre * factors.sum()
        estimates = map(Estimate, means.tolist(), self._stds(places.ravel(), maps).tolist())
        return Linear(next(estimates) if whole else None, dict(zip(names, estimates, strict=True)))

    def _noise(self, parts: Floats, output: int, target: Target) -> NoiseLevel:
        """A variance is taken as inverse-Gamma, with the shape that fits its logarithm's doubt."""
        noise, which, level = self.tree.posterior.noise, np.flatnonzero(parts), self.view.level
        assert noise
        joint = noise.rate.shape[1]
        output %= joint
        stds = (parts * target.scale * np.sqrt(noise_students(noise)[0][:, output, output]))[which]
        places, std = self.doubt.places.noise[which, output], float(stds.sum())
        if len(which) > 1:
            return NoiseLevel(std, around(std, self._stds(places, -stds[None] / 2)[0], level))
        shape = (2 * self._stds(places, np.array([[-0.5]]))[0]) ** -2
        return self._level(std, shape if noise.shape[which[0]] - (joint - 1) / 2 >= 1 else 0)

    def _level(self, std: float, shape: float) -> NoiseLevel:
        if shape < 1:
            return NoiseLevel(float(std), None)
        tails = [(1 + self.view.level) / 2, (1 - self.view.level) / 2]
        ends = std * np.sqrt(shape / gammaincinv(shape, tails))
        return NoiseLevel(float(std), tuple(ends.tolist()))

    def _chance(self, parts: Floats) -> Chance | None:
        joint, places, level = self.tree.joint, self.doubt.places.gates.ravel(), self.view.level
        if not len(places):
            return None
        if not joint:
            return Chance(float(parts @ self.tree.shares), None, None)
        mean, slopes = float(parts @ joint.reach), np.tensordot(parts, joint.reach_slopes, 1)
        std = float(np.linalg.norm(self.doubt.spread(places, slopes.reshape(1, -1))))
        if not parts.sum():
            return Chance(mean, std, around(mean, std, level))
        inside = min(max(mean, 1e-15), 1 - 1e-15)
        ends = around(logit(inside), std / (inside * (1 - inside)), level)
        return Chance(mean, std, tuple(expit(ends).tolist()))

    def _stds(self, places: Integers, maps: Floats) -> Floats:
        spread = self.doubt.spread(places, maps, aligned=self.spreads is not None)
        if self.spreads is not None:
            self.spreads.append(spread)
        return np.asarray(np.linalg.norm(spread, axis=0))


def _level_deviations(model: Model, tree: Tree) -> dict[str, tuple[float, float]]:
    """Of the groups' levels, and of each shared category's if it has three or more.

    With each goes the shape of a Gamma that has about the right doubt of their precision. That of q
    is too sure, as it takes the levels for known.
    """
    schema, nodes, found = model.schema, tree.posterior.experts, {}
    features = {k: schema.features[schema.expert_entries[k] - 1] for k in schema.shared_places}
    for column in dict.fromkeys(feature.column for feature in features.values()):
        places = [k for k, f in features.items() if (f.column, f.kind) == (column, "level")]
        if len(places) > 2:
            variance = nodes.rate[0, places[0]] / nodes.shape[0, places[0]]
            roots = nodes.root[: len(nodes.root) // len(tree.shares), :, places]
            fixed = 1 - (roots**2).sum(axis=1) / variance  # the part of a level that its rows fix
            shape = model.priors.experts.a + nodes.mean.shape[1] * (fixed**2).sum() / 2
            found[column] = np.sqrt(variance) / features[places[0]].scale, shape
    if schema.groups and (gamma := tree.posterior.intercepts) is not None:
        shape = model.priors.noise.a + (tree.levels.information if tree.levels else 0)
        found[schema.groups] = np.sqrt(gamma[1] / gamma[0]), shape
    return found


def _correlation(covariance: Floats) -> list[list[float]] | None:
    widths = np.sqrt(np.diag(covariance))
    return (covariance / np.outer(widths, widths)).tolist() if len(covariance) > 1 else None
