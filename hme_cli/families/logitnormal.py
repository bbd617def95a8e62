"""Gaussian experts for the log-odds of a share, or of a percentage."""

from dataclasses import dataclass, replace

import numpy as np

from hme_cli.families.components import Outputs
from hme_cli.families.continuous import Students, link_constants
from hme_cli.families.gaussian import Gaussian
from hme_cli.families.limits import natural_limits
from hme_cli.families.lognormal import standardised
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Dataset, Schema, Target

_MAX_LOG_ODDS = 30.0  # beyond this, a share could not be told from the whole


@dataclass(frozen=True)
class LogitNormals(Students):
    def moments(self, low: float = -np.inf, high: float = np.inf) -> tuple[Floats, Floats]:
        centre, unit = link_constants(self.schema)
        whole = np.array([target.whole for target in self.schema.targets])
        log_odds, spread = centre + unit * self.locations, unit * self.widths
        mean, variance = sigmoid_moments(log_odds, spread, low / whole, high / whole)
        return whole * mean, whole**2 * variance


def sigmoid_moments(
    mean: Floats, std: Floats, low: Floats | float = 0, high: Floats | float = 1
) -> tuple[Floats, Floats]:
    """The mean and variance of σ(u), clipped, for a normal u. This is the trapezoid rule."""
    points = np.linspace(-6.3, 6.3, 43)
    weights = np.exp(-(points**2) / 2)
    middle = np.clip(1 / (1 + np.exp(-mean)), low, high)
    first, second = np.zeros_like(middle), np.zeros_like(middle)
    for point, weight in zip(points, weights / weights.sum(), strict=True):
        offset = np.clip(1 / (1 + np.exp(-mean - point * std)), low, high) - middle
        first += weight * offset
        second += weight * offset * offset
    return middle + first, np.maximum(second - first**2, 0)


class LogitNormal(Gaussian):
    name = "logitnormal"
    title = "logit-normal"
    link = "logit"
    requirement = "strictly between 0 and 1, or between 0 and 100"
    takes = frozenset({"several targets", "point masses"})

    def suits(self, schema: Schema, data: Dataset) -> bool:
        return bool(np.isfinite(natural_limits(data)[1]).all())

    def impossible(self, data: Dataset) -> Flags:
        return (data.t <= 0) | (data.t >= _wholes(data.t))

    def fit_targets(self, targets: tuple[Target, ...], data: Dataset) -> tuple[Target, ...]:
        return tuple(
            standardised(replace(target, link="logit", whole=float(whole)), values, data.weights)
            for target, values, whole in zip(targets, data.t.T, _wholes(data.t), strict=True)
        )

    def components(self, schema: Schema, outputs: Outputs, sizes: Floats | None) -> Students:
        normals, (centre, unit) = self._as_normals(schema, outputs), link_constants(schema)
        ends = ((side * _MAX_LOG_ODDS - centre) / unit for side in (-1, 1))
        locations = normals.locations.clip(*ends)
        return LogitNormals(locations, normals.scales, normals.freedom, normals.remoteness, schema)


def _wholes(values: Floats) -> Floats:
    return np.where(values.max(axis=0, initial=0) > 1, 100.0, 1.0)
