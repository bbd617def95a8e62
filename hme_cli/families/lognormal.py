"""Gaussian experts for the logarithm of a positive target."""

from dataclasses import dataclass, replace

import numpy as np

from hme_cli.families import student_t
from hme_cli.families.components import Outputs, headroom, levelled
from hme_cli.families.continuous import Students, link_constants
from hme_cli.families.gaussian import Gaussian
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Dataset, Schema, Target

# The truth behind a censored row may be this many times the largest value on record.
_UNSEEN = 100.0


@dataclass(frozen=True)
class LogNormals(Students):
    def extrapolates(self) -> Flags:
        highest = [target.high for target in self.schema.targets]
        return super().extrapolates() | (self.moments()[0] > highest).any(axis=-1)

    def moments(self, low: float = -np.inf, high: float = np.inf) -> tuple[Floats, Floats]:
        centre, unit = link_constants(self.schema)
        logs, spread = centre + unit * self.locations, np.minimum(unit * self.widths, 12)
        mean = np.exp(logs + spread**2 / 2)
        if low <= 0 and high == np.inf:
            return mean, mean**2 * np.expm1(spread**2)
        a, b = (self._deviates(np.array([end])) for end in (low, high))
        nu, ends = self.freedom[..., None], (max(low, 0), high if high < np.inf else 0)

        def moment(k: int) -> Floats:
            within = student_t.cdf(nu, b - k * spread) - student_t.cdf(nu, a - k * spread)
            beyond = ends[0] ** k * student_t.cdf(nu, a) + ends[1] ** k * student_t.cdf(nu, -b)
            return np.exp(k * logs + (k * spread) ** 2 / 2) * within + beyond

        mean = moment(1)
        return mean, np.maximum(moment(2) - mean**2, 0)


class LogNormal(Gaussian):
    name = "lognormal"
    title = "log-normal"
    link = "log"
    requirement = "above 0"

    def impossible(self, data: Dataset) -> Flags:
        """A range may begin at 0."""
        begins = False if data.censored is None else data.censored[:, None] > 0
        return np.where(begins, data.t < 0, data.t <= 0)

    def fit_targets(self, targets: tuple[Target, ...], data: Dataset) -> tuple[Target, ...]:
        return tuple(
            standardised(
                replace(target, link="log", headroom=headroom(values)), values, data.weights
            )
            for target, values in zip(targets, data.middles.T, strict=True)
        )

    def components(self, schema: Schema, outputs: Outputs, sizes: Floats | None) -> Students:
        normals, (centre, unit) = self._as_normals(schema, outputs), link_constants(schema)
        highest = np.log([t.high * (_UNSEEN if schema.censoring else 1) for t in schema.targets])
        room = np.log([target.headroom for target in schema.targets])
        lift = centre + (unit * normals.widths) ** 2 / 2
        locations = (levelled(unit * normals.locations + lift, centre, highest, room) - lift) / unit
        return LogNormals(locations, normals.scales, normals.freedom, normals.remoteness, schema)


def standardised(target: Target, values: Floats, weights: Floats) -> Target:
    """With the mean and standard deviation of the values under its link."""
    linked = replace(target, centre=0.0, scale=1.0).forward(values)
    if not (finite := np.isfinite(linked)).all():  # a range from 0 upwards
        linked, weights = linked[finite], weights[finite]
    centre = float(np.average(linked, weights=weights))
    scale = float(np.sqrt(np.average((linked - centre) ** 2, weights=weights)))
    return replace(target, centre=centre, scale=scale if np.ptp(linked) else 1.0)
