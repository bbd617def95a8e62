"""A tree at one value of its parameters, on chunks of rows: each expert's likelihood and chance.

A unit is what takes one route: a row, or a group of rows. Arrays have the rows or units last.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hme_cli.inference.blend.likelihood import Likelihood, with_noise
from hme_cli.inference.joint.levels import Peaks, peaks
from hme_cli.inference.problem import Problem, Rows
from hme_cli.model.arrays import Floats
from hme_cli.model.joint import Places
from hme_cli.model.moderation import log_reach
from hme_cli.model.posterior import Posterior

CHUNK_ROWS = 4_096


class Totals(NamedTuple):
    """In the data's units."""

    log_likelihood: float
    classified: float  # the same, with each unit held to its likeliest expert


class Chunk:
    """Some units, which any tree of the problem can be tried on."""

    def __init__(self, problem: Problem, rows: Rows) -> None:
        variant, self.weights = problem.variant, rows.weights
        data = problem.dataset(rows._replace(weights=np.ones(len(rows.numbers))))
        self.unit = problem.members(rows)[1]  # of each row
        self._members = None
        if data.groups is not None:
            ones = np.ones(len(self.unit))
            self._members = sparse.csr_array((ones, (self.unit, np.arange(len(ones)))))
        self.expert_x = data.x.T[list(variant.expert_entries)]
        self.gate_x = data.x.T[list(variant.gate_entries)]
        if data.groups is not None:
            self.gate_x = self.by_unit(self.gate_x * data.weights) / self.by_unit(data.weights)
        self.likelihood = Likelihood(problem, data)
        self.likelihood.floor = 0  # the prior is added apart
        self.constant = float(self.weights @ self.by_unit(self.likelihood.constants))

    def by_unit(self, values: Floats) -> Floats:
        """Sums over each unit's rows."""
        return values if self._members is None else (self._members @ values.T).T


def chunks(problem: Problem, rows: Rows) -> Iterator[Chunk]:
    step = max(1, CHUNK_ROWS * len(problem) // len(problem.data.x))
    for first in range(0, len(rows.numbers), step):
        yield Chunk(problem, rows.take(slice(first, first + step)))


def telling_rows(problem: Problem, count: int) -> Rows:
    """All the rows, or up to about `count` that are weighted to stand for all. Groups are all kept.

    A row is drawn in proportion to its weight times |x|², so none of a rare level's is lost.
    """
    if len(problem) <= count or problem.data.groups is not None:
        return problem.rows()
    sizes = problem.weights * np.einsum("np,np->n", problem.data.x, problem.data.x)
    chances = np.minimum(count * sizes / sizes.sum(), 1)
    numbers = np.flatnonzero(np.random.default_rng(0).random(len(chances)) < chances)
    return Rows(numbers, problem.weights[numbers] / chances[numbers])


class Routes:
    """The tree of `posterior`, with the parameters `theta`."""

    def __init__(self, chunk: Chunk, posterior: Posterior, theta: Floats) -> None:
        self.chunk, self.places, self._posterior = chunk, Places.of(posterior), posterior
        self._theta, self.sides = theta, posterior.topology.sides.astype(float)
        self._log_odds = (theta[self.places.gates] @ chunk.gate_x).clip(-700, 700)
        self.log_reach = log_reach(posterior.topology, self._log_odds)
        gamma = posterior.intercepts
        self.level_precision = 0.0 if gamma is None else float(gamma[0] / gamma[1])
        self._peaks: dict[int, Peaks] = {}

    @cached_property
    def left(self) -> Floats:
        """(gates, units): σ."""
        return np.asarray(1 / (1 + np.exp(-self._log_odds)))

    def outputs(self, expert: int) -> tuple[Floats, Floats]:
        """Its linear channels, (channels, rows), and its noise's. Levels are at their likeliest."""
        theta, places, chunk = self._theta, self.places, self.chunk
        linear, noise = theta[places.experts[expert]] @ chunk.expert_x, theta[places.noise[expert]]
        if self.level_precision:
            if expert not in self._peaks:
                given = with_noise(linear, noise), self.level_precision, chunk.unit, chunk.by_unit
                self._peaks[expert] = peaks(self.likelihood(expert), *given)
            levels = self._peaks[expert].levels
            linear[: len(levels)] += levels[:, chunk.unit]
        return linear, noise

    def likelihood(self, expert: int) -> Likelihood:
        likelihood, dispersions = self.chunk.likelihood, self._posterior.dispersion
        if dispersions is not None:
            distances = np.abs(np.array(likelihood.family.dispersions) - dispersions[expert])
            likelihood.dispersion = int(distances.argmin())
        return likelihood

    def log_joint(self) -> Floats:
        """(experts, units): ln π p. A blend is one expert, with the average of their outputs."""
        experts = range(len(self.log_reach))
        if self._posterior.blend is not None:
            parts = (np.exp(self.log_reach[j]) * with_noise(*self.outputs(j)) for j in experts)
            return self.likelihood(0).terms(np.asarray(sum(parts))).values[None]
        values = np.array([self.likelihood(j).values(*self.outputs(j)) for j in experts])
        volumes = [self._peaks[j].log_volumes if self.level_precision else [0.0] for j in experts]
        return self.log_reach + self.chunk.by_unit(values) + volumes

    def totals(self) -> Totals:
        chunk, log_joint = self.chunk, self.log_joint()
        best = log_joint.max(axis=0)
        classified = chunk.constant + float(chunk.weights @ best)
        others = np.log(np.exp(np.maximum(log_joint - best, -50)).sum(axis=0))
        return Totals(classified + float(chunk.weights @ others), classified)
