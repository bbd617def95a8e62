"""Predictions of a continuous target: Student-t distributions, on the scale of its link."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hme_cli.families import student_t
from hme_cli.families.components import Components, Streams
from hme_cli.families.quantiles import student_quantiles
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Schema

# With this many degrees of freedom, a Student-t is a normal distribution.
NORMAL = 1e7
# The `remoteness` beyond which an expert has no rows to go by.
_FAR = 30.0


@dataclass(frozen=True)
class Students(Components):
    """The fields are standardised, so that a large offset costs no precision."""

    locations: Floats  # (..., targets)
    scales: Floats  # (..., joint, joint), as `student_t` describes
    freedom: Floats  # above 2, and the same for all rows
    # The row's leverage on the expert, against that of the expert's own rows. Those have 1 on
    # average. Beyond them it grows as the square of the distance.
    remoteness: Floats
    schema: Schema

    @property
    def shape(self) -> tuple[int, ...]:
        return self.locations.shape[:-1]

    @cached_property
    def widths(self) -> Floats:
        """(..., targets)"""
        widths = np.sqrt(np.diagonal(self.scales, axis1=-2, axis2=-1))
        return np.broadcast_to(widths, self.locations.shape)

    @property
    def overshoot(self) -> Floats:
        """By how many widths each location lies beyond the training targets."""
        beyond = self.locations - self.locations.clip(*self._training_range)
        return (np.abs(beyond) / self.widths).max(axis=-1)

    def extrapolates(self) -> Flags:
        low, high = self._training_range
        beyond = (self.locations < low) | (self.locations > high)
        return beyond.any(axis=-1) | (self.remoteness > _FAR)

    def log_density(self, values: Floats) -> Floats:
        targets, positions = self.schema.targets, self.schema.forward(values)
        whiteners, possible = student_t.whitener(self.scales), np.isfinite(positions)
        offsets = np.where(possible, positions, 0) - self.locations
        distances = student_t.squared_length(student_t.times(whiteners, offsets))
        with np.errstate(all="ignore"):
            log_jacobian = sum(t.log_jacobian(values[..., d]) for d, t in enumerate(targets))
        return (
            student_t.log_peak(self.freedom, whiteners, len(targets))
            + student_t.log_falloff(self.freedom, distances, len(targets))
            + np.where(possible.all(axis=-1), log_jacobian, -np.inf)
        )

    def moments(self, low: float = -np.inf, high: float = np.inf) -> tuple[Floats, Floats]:
        """Those of the value after it is clipped to [low, high]. This is for the identity link."""
        nu = self.freedom[..., None]
        mean, square = np.zeros(1), nu / (nu - 2)
        for end, side in ((low, -1), (high, 1)):
            if np.isfinite(end):
                # What lies beyond the end, a widths away, moves to it.
                a = side * self._deviates(np.array([end]))
                peak = student_t.log_peak(nu, np.ones((1, 1)), 1)
                tail = student_t.cdf(nu, -a)
                edge = np.exp(peak + student_t.log_falloff(nu, a * a, 1)) * (nu + a * a)
                mean = mean + side * (a * tail - edge / (nu - 1))
                square = square + a * a * tail - (nu * tail + a * edge) / (nu - 2)
        units = np.array([target.scale for target in self.schema.targets]) * self.widths
        means = self.schema.inverse(self.locations + mean * self.widths)
        return means.clip(low, high), units**2 * np.maximum(square - mean**2, 0)

    def cdf(self, values: Floats) -> Floats:
        return student_t.cdf(self.freedom[..., None], self._deviates(values))

    def survival(self, values: Floats) -> Floats:
        return student_t.cdf(self.freedom[..., None], -self._deviates(values))

    def draw(self, streams: Streams) -> Floats:
        """location + L z √(ν / χ²_ν)"""
        normals = streams.values.standard_normal(self.locations.shape)
        offsets = student_t.times(student_t.square_root(self.scales), normals)
        stretch = np.sqrt(self.freedom / streams.stretches.chisquare(self.freedom))
        return self.schema.inverse(self.locations + offsets * stretch[..., None])

    def quantiles(self, weights: Floats, levels: Floats, tolerance: float) -> Floats:
        found = [
            student_quantiles(levels, weights, means.T, widths.T, self.freedom[0], tolerance)
            for means, widths in zip(self.locations.T, self.widths.T, strict=True)
        ]
        return self.schema.inverse(np.stack(found, axis=-1))

    def _deviates(self, values: Floats) -> Floats:
        return ((self.schema.forward(values) - self.locations) / self.widths).clip(-1e100, 1e100)

    @property
    def _training_range(self) -> Any:
        return self.schema.forward(np.array([(t.low, t.high) for t in self.schema.targets]).T)


def link_constants(schema: Schema) -> Floats:
    """The targets' centres, and their scales."""
    return np.array([(target.centre, target.scale) for target in schema.targets]).T
