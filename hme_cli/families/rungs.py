"""Predictions of an ordered target: a hidden Student-t, and the cut points that divide it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hme_cli.families import student_t
from hme_cli.families.components import Components, Streams
from hme_cli.families.cuts import cuts_by_share
from hme_cli.families.steps import tidied
from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.schema import Target

# A value with less than this share of its rung is never predicted, but is scored as if it had it.
LEAST_SHARE = 1e-4
_TOLERANCE = 1e-6  # of the least gap: values that are nearer than this are one


class Ladder(NamedTuple):
    """Each level seen in training is a rung, which it shares with any unseen values near it."""

    cuts: Floats  # (rungs + 1,): on the hidden scale, from −∞ to ∞
    values: Floats  # ascending: all that can be predicted
    rungs: Integers  # (values,): the one that each is on
    shares: Floats  # (values,): of its rung's probability
    tops: Floats  # (values,): the same, summed over its rung up to it

    def at_most(self, values: Floats) -> Integers:
        """The position of the last value that is no greater, or −1."""
        return self.values.searchsorted(values, "right") - 1

    def nearest(self, values: Floats) -> Integers:
        return ((self.values[1:] + self.values[:-1]) / 2).searchsorted(values)

    def snapped(self, values: Floats) -> Floats:
        """With rounding errors mended."""
        nearest = self.values[self.nearest(values)]
        same = np.abs(values - nearest) <= _TOLERANCE * np.diff(self.values).min(initial=1)
        return np.where(same, nearest, values)


@lru_cache(maxsize=16)
def ladder_of(target: Target) -> Ladder:
    """Without `cuts` of its own, a standard normal gives the levels their shares in training.

    A value that was seen m times passes 2^−m² of its weight on to an unseen neighbour on the grid,
    and so on outwards. A scale whose ends are well repeated therefore ends there.
    """
    levels, tallies = np.array(target.levels), np.array(target.tallies)
    cuts = np.array([-np.inf, *(target.cuts or cuts_by_share(tallies)), np.inf])
    reach = int(-np.log2(LEAST_SHARE)) if target.step else 0
    steps = np.arange(-reach, reach + 1)
    near = tidied(levels[:, None] + target.step * steps, target)
    values = np.where(steps, near, levels[:, None])
    weights = 0.5 ** (np.maximum(tallies, 1)[:, None] ** 2 * np.abs(steps))
    middles = np.array([-np.inf, *(levels[1:] + levels[:-1]) / 2, np.inf])[:, None]
    kept = (middles[:-1] < values) & (values <= middles[1:]) & (weights >= LEAST_SHARE)
    weights *= kept & ((values >= 0) | (levels[0] < 0))
    weights /= weights.sum(axis=1, keepdims=True)
    kept = weights > 0
    tops = 1 - (weights[:, ::-1].cumsum(axis=1)[:, ::-1] - weights)
    return Ladder(cuts, values[kept], np.nonzero(kept)[0], weights[kept], tops[kept])


@dataclass(frozen=True)
class Rungs(Components):
    """The fields are the hidden value's, and have no axis for the one target."""

    locations: Floats
    widths: Floats
    freedom: Floats
    target: Target

    @property
    def shape(self) -> tuple[int, ...]:
        return self.locations.shape

    @property
    def ladder(self) -> Ladder:
        return ladder_of(self.target)

    def chances(self) -> Iterator[Floats]:
        """Of each rung in turn, all positive."""
        cuts = self.ladder.cuts
        lower = self._tail(cuts[0])
        for cut in cuts[1:]:
            yield _between(lower, upper := self._tail(cut))
            lower = upper

    def mixed(self, weights: Floats) -> Floats:
        """(rows, values): the probabilities under each row's mixture."""
        chances = np.column_stack([(weights * each).sum(axis=1) for each in self.chances()])
        return chances[:, self.ladder.rungs] * self.ladder.shares

    def log_density(self, values: Floats) -> Floats:
        ladder, t = self.ladder, self.ladder.snapped(values[..., 0])
        place = ladder.nearest(t)
        share = np.where(ladder.values[place] == t, ladder.shares[place], LEAST_SHARE)
        rung = ladder.rungs[place]
        return np.log(share * _between(*(self._tail(ladder.cuts[rung + end]) for end in (0, 1))))

    def moments(self) -> tuple[Floats, Floats]:
        ladder, first, second = self.ladder, np.zeros(self.shape), np.zeros(self.shape)
        # About the level at the hidden centre, so that a small variance does not cancel.
        origin = np.array(self.target.levels)[ladder.cuts[1:-1].searchsorted(self.locations)]
        means = np.bincount(ladder.rungs, ladder.shares * ladder.values)
        squares = ladder.shares * (ladder.values - means[ladder.rungs]) ** 2
        own = zip(self.chances(), means, np.bincount(ladder.rungs, squares), strict=True)
        for chance, mean, variance in own:
            first += chance * (mean - origin)
            second += chance * ((mean - origin) ** 2 + variance)
        return (origin + first)[..., None], np.maximum(second - first**2, 0)[..., None]

    def cdf(self, values: Floats) -> Floats:
        return self._beyond(values, 1)

    def survival(self, values: Floats) -> Floats:
        return self._beyond(values, -1)

    def draw(self, streams: Streams) -> Floats:
        hidden = self.locations + self.widths * streams.values.standard_t(self.freedom, self.shape)
        ladder = self.ladder
        points = ladder.cuts[1:-1].searchsorted(hidden) + streams.stretches.random(self.shape)
        return ladder.values[(ladder.rungs + ladder.tops)[:-1].searchsorted(points), None]

    def quantiles(self, weights: Floats, levels: Floats, tolerance: float) -> Floats:
        edges = self.mixed(weights)[:, :-1].cumsum(axis=1)
        places = [(edges < level[:, None]).sum(axis=1) for level in levels.T]
        return self.ladder.values[np.column_stack(places), None]

    def _beyond(self, values: Floats, side: int) -> Floats:
        """The probability of at most each value for side 1, and of more for side −1."""
        ladder = self.ladder
        place = ladder.at_most(values[..., 0])
        rung, top = ladder.rungs[place] * (place >= 0), ladder.tops[place] * (place >= 0)
        deviates = (self._deviates(ladder.cuts[rung + end]) for end in (0, 1))
        low, high = (student_t.cdf(self.freedom, side * each) for each in deviates)
        return ((1 - top) * low + top * high)[..., None]

    def _deviates(self, cuts: Floats) -> Floats:
        return ((cuts - self.locations) / self.widths).clip(-1e100, 1e100)

    def _tail(self, cuts: Floats) -> tuple[Floats, Floats]:
        """The distribution function, as 0 or 1 and a small remainder that keeps its precision."""
        deviates = self._deviates(cuts)
        tail = student_t.cdf(self.freedom, -np.abs(deviates))
        return 1.0 * (deviates > 0), np.where(deviates > 0, -tail, tail)


def _between(low: tuple[Floats, Floats], high: tuple[Floats, Floats]) -> Floats:
    return np.maximum(high[0] - low[0] + (high[1] - low[1]), 1e-290)
