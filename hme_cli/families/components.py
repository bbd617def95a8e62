"""What a family predicts: a distribution for each row and expert."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from hme_cli.model.arrays import Flags, Floats, Integers


class Outputs(NamedTuple):
    """What some experts' weights say about some rows, in standardised units."""

    means: Floats  # (rows, experts, nodes, outputs)
    covariances: Floats  # (rows, experts, nodes, joint, joint), from doubt about the weights
    noise: Floats | None = None  # (rows or 1, experts, joint, joint): the noise's scale matrix
    freedom: Floats | None = None  # (1, experts): of the t that doubt about the noise level gives
    dispersion: Floats | None = None  # (1, experts)
    masses: Floats | None = None  # (rows, experts, point masses): the log-odds of each one's node

    def repeated(self, rows: int) -> Outputs:
        """Those of one row, for many."""
        means, covariances = self.means.repeat(rows, axis=0), self.covariances.repeat(rows, axis=0)
        return self._replace(means=means, covariances=covariances)


class Streams(NamedTuple):
    """Each kind of variate has its own stream, so that chunking the rows changes no draw."""

    choices: np.random.Generator
    values: np.random.Generator
    stretches: np.random.Generator
    masses: np.random.Generator


@dataclass(frozen=True)
class Components(ABC):
    """An array of distributions over the targets, usually of shape (rows, experts).

    Every array field starts with those axes, or with 1 in their place.
    Values are in the data's units, with the targets on a last axis.
    """

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @abstractmethod
    def log_density(self, values: Floats) -> Floats:
        """Of all the targets jointly: a density, or the probability of a value that has one."""

    @abstractmethod
    def moments(self) -> tuple[Floats, Floats]:
        """Each target's mean and variance."""

    @abstractmethod
    def cdf(self, values: Floats) -> Floats:
        """Each target's probability of being at most the value."""

    def survival(self, values: Floats) -> Floats:
        """1 − `cdf`, precise in the upper tail if the family can be."""
        return 1 - self.cdf(values)

    @abstractmethod
    def draw(self, streams: Streams) -> Floats:
        """One value from each."""

    @abstractmethod
    def quantiles(self, weights: Floats, levels: Floats, tolerance: float) -> Floats:
        """(rows, levels, targets), of each row's mixture. `levels` is (rows, levels).

        A quantile's tail probability may be off by `tolerance` times itself.
        """

    def draws(self, weights: Floats, count: int, streams: Streams) -> Floats:
        """(rows, count, targets), from each row's mixture."""
        chosen = choose(weights, count, streams.choices)
        return self.take((np.arange(len(chosen))[:, None], chosen)).draw(streams)

    def extrapolates(self) -> Flags:
        """Which of them say something that no training row supports."""
        return np.zeros(self.shape, bool)

    def take(self, index: Any) -> Self:
        """Those at a NumPy index."""
        parts: dict[str, Any] = {}
        for field in fields(self):
            part = getattr(self, field.name)
            if isinstance(part, Components):
                parts[field.name] = part.take(index)
            elif isinstance(part, np.ndarray):
                whole = np.broadcast_to(part, self.shape + part.shape[len(self.shape) :])
                parts[field.name] = whole[index]
        return replace(self, **parts)


def choose(probabilities: Floats, count: int, rng: np.random.Generator) -> Integers:
    """(rows, count): columns, drawn with each row's probabilities."""
    rows, options = probabilities.shape
    # Row n's cumulative probabilities are moved to [2n, 2n + 1], so one search serves all rows.
    row = np.arange(rows)[:, None]
    edges = 2 * row + probabilities[:, :-1].cumsum(axis=1)
    points = 2 * row + rng.random((rows, count))
    return np.searchsorted(edges.ravel(), points, side="right") - row * (options - 1)


def just_below(values: Floats) -> Floats:
    """Where a distribution function gives the probability of being strictly less."""
    return np.nextafter(values, -np.inf)


def log_sum(terms: Floats) -> Floats:
    """ln Σ exp over the last axis."""
    largest = np.maximum(terms.max(axis=-1), -np.finfo(float).max)
    with np.errstate(divide="ignore"):
        return largest + np.log(np.exp(terms - largest[..., None]).sum(axis=-1))


def headroom(values: Floats) -> float:
    """How far a mean may pass the largest value: as far as that lies beyond the tenth largest.

    Values that crowd against their top suggest a limit, and a long tail suggests none.
    """
    top = np.sort(values)[-10:]
    return float(np.clip(top[-1] / top[0], 1.05, 2)) if top[0] > 0 else 2.0


def levelled(log_means: Floats, log_typical: Any, log_highest: Any, room: Any) -> Floats:
    """exp of a straight line explodes, so beyond the training targets the line levels off.

    It never rises by more than `room`.
    """
    excess = np.maximum(log_means - log_highest, 0)
    return np.clip(log_means, log_typical - 100, log_highest) + room * np.tanh(excess / room)
