"""Point masses: values, such as a cost of zero, that have a probability of their own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hme_cli.families.components import Components, Streams, just_below
from hme_cli.families.continuous import Students
from hme_cli.model.arrays import Flags, Floats


@dataclass(frozen=True)
class WithMasses(Components):
    """One target, which lies on one of the `values` or else follows the `rest`.

    A mass at an end of the training range ends the range: whatever the rest would put beyond it
    falls on the mass.
    """

    chances: Floats  # (..., 1 + masses): of the rest, and of each mass
    rest: Students
    values: tuple[float, ...]  # ascending

    @staticmethod
    def of_chain(log_odds: Floats, rest: Students, values: tuple[float, ...]) -> WithMasses:
        """Each node gives the chance of its mass, given that the row lies on no earlier one."""
        odds = np.exp(log_odds)
        passed = np.cumprod(1 / (1 + odds), axis=-1)
        return WithMasses(np.concatenate([passed[..., -1:], odds * passed], axis=-1), rest, values)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rest.shape

    @property
    def ends(self) -> tuple[float, float]:
        (target,), first, last = self.rest.schema.targets, self.values[0], self.values[-1]
        return first if first <= target.low else -np.inf, last if last >= target.high else np.inf

    def extrapolates(self) -> Flags:
        return self.rest.extrapolates()

    def log_density(self, values: Floats) -> Floats:
        (low, high), t, rest = self.ends, values[..., 0], self.chances[..., 0]
        probability = self._on(values == self.values)
        for end, overflow in ((low, self.rest.cdf), (high, self.rest.survival)):
            if (t == end).any() and np.isfinite(self.rest.schema.targets[0].forward(end)):
                probability += (t == end) * rest * overflow(np.array([end]))[..., 0]
        between = (low < t) & (t < high) & ~np.isin(t, self.values)
        with np.errstate(divide="ignore"):
            density = np.log(rest) + self.rest.log_density(values)
            return np.where(between, density, np.log(probability))

    def moments(self) -> tuple[Floats, Floats]:
        (own_mean, own_variance), rest = self.rest.moments(*self.ends), self.chances[..., :1]
        mean = (rest * own_mean + self._on(np.array(self.values))[..., None]).clip(*self.ends)
        variance = rest * (own_variance + (own_mean - mean) ** 2)
        return mean, variance + self._on((np.array(self.values) - mean) ** 2)[..., None]

    def cdf(self, values: Floats) -> Floats:
        low, high = self.ends
        rest = np.where(values >= high, 1, (values >= low) * self.rest.cdf(values))
        return self.chances[..., :1] * rest + self._on(values >= self.values)[..., None]

    def survival(self, values: Floats) -> Floats:
        low, high = self.ends
        rest = np.where(values < low, 1, (values < high) * self.rest.survival(values))
        return self.chances[..., :1] * rest + self._on(values < self.values)[..., None]

    def draw(self, streams: Streams) -> Floats:
        points = streams.masses.random((*self.shape, 1))
        which = (points >= self.chances[..., :-1].cumsum(axis=-1)).sum(axis=-1, keepdims=True)
        rest = self.rest.draw(streams).clip(*self.ends)
        return np.where(which == 0, rest, np.take(self.values, which - 1))

    def quantiles(self, weights: Floats, levels: Floats, tolerance: float) -> Floats:
        """A level falls within the jump at a mass, or else is a level of the rest."""
        shares = np.einsum("nc,ncm->nm", weights, self.chances)
        found, remaining = np.full(levels.shape, np.nan), levels.copy()
        for value, share in zip(self.values, shares.T[1:, :, None], strict=True):
            below = weights * self.cdf(just_below(np.array([value])))[..., 0]
            excess = levels - below.sum(axis=1, keepdims=True)
            found[(excess > 0) & (excess <= share)] = value
            remaining -= share * (excess > share)
        free = np.isnan(found)
        rows = np.flatnonzero(free.any(axis=1))
        own = np.where(free, (remaining / shares[:, :1]).clip(1e-15, 1 - 1e-15), 0.5)[rows]
        if len(rows):
            weights = (weights * self.chances[..., 0] / shares[:, :1])[rows]
            solved = self.rest.take(rows).quantiles(weights, own, tolerance)[..., 0]
            found[rows] = np.where(free[rows], solved.clip(*self.ends), found[rows])
        return found[..., None]

    def _on(self, amounts: Floats | Flags) -> Floats:
        """The sum over the masses of their chances times these amounts."""
        return (self.chances[..., 1:] * amounts).sum(axis=-1)
