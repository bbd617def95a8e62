"""A tree at one value of its parameters, on chunks of rows: each expert's likelihood and chance.

A unit is what takes one route: a row, or a group of rows. Arrays have the rows or units last.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hme_cli.inference.blend.likelihood import Likelihood, Terms
from hme_cli.inference.problem import Problem, Rows
from hme_cli.model.arrays import Floats
from hme_cli.model.joint import Places
from hme_cli.model.posterior import Posterior

CHUNK_ROWS = 4_096


class Totals(NamedTuple):
    """In the data's units."""

    log_likelihood: float
    classified: float  # the same, with each unit held to its likeliest expert


class Chunk:
    """Some units, which any tree of the problem can be tried on."""

    def __init__(self, problem: Problem, rows: Rows) -> None:
        variant, self.weights, self.problem = problem.variant, rows.weights, problem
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
        self._likelihood = Likelihood(problem, data)
        self._likelihood.floor = 0  # the prior is added apart
        # That of a row is multiplied by its weight, and that of a group already holds its rows'.
        self.constant = self._likelihood.constant
        if (self.weights != 1).any():
            self.constant = Likelihood(problem, problem.dataset(rows)).constant

    def by_unit(self, values: Floats) -> Floats:
        """Sums over each unit's rows."""
        return values if self._members is None else (self._members @ values.T).T

    def terms(self, outputs: Floats, dispersion: float | None) -> Terms:
        if dispersion is not None:
            grid = np.array(self.problem.family.dispersions)
            self._likelihood.dispersion = int(np.abs(grid - dispersion).argmin())
        return self._likelihood.terms(outputs)


def chunks(problem: Problem, rows: Rows) -> Iterator[Chunk]:
    step = max(1, CHUNK_ROWS * len(problem) // len(problem.data.x))
    for first in range(0, len(rows.numbers), step):
        yield Chunk(problem, rows.take(slice(first, first + step)))


class Routes:
    """The tree of `posterior`, with the parameters `theta`."""

    def __init__(self, chunk: Chunk, posterior: Posterior, theta: Floats) -> None:
        self.chunk, self.places, self._posterior = chunk, Places.of(posterior), posterior
        self._theta, self.sides = theta, posterior.topology.sides.astype(float)
        log_odds = theta[self.places.gates] @ chunk.gate_x
        log_right = -np.maximum(log_odds, 0) - np.log1p(np.exp(-np.abs(log_odds)))
        self.left = np.exp(log_odds + log_right)  # (gates, units): σ
        self.log_reach = np.abs(self.sides.T) @ log_right + (self.sides.T > 0) @ log_odds

    def outputs(self, expert: int) -> Floats:
        """(channels, rows)."""
        linear = self._theta[self.places.experts[expert]] @ self.chunk.expert_x
        noise = self._theta[self.places.noise[expert], None]
        return np.vstack([linear, noise.repeat(linear.shape[1], axis=1)])

    def terms(self, expert: int, outputs: Floats | None = None) -> Terms:
        dispersions = self._posterior.dispersion
        outputs = self.outputs(expert) if outputs is None else outputs
        return self.chunk.terms(outputs, None if dispersions is None else dispersions[expert])

    def log_joint(self) -> Floats:
        """(experts, units): ln π p. A blend is one expert, with the average of their outputs."""
        experts = range(len(self.log_reach))
        if self._posterior.blend is not None:
            blended = sum(np.exp(self.log_reach[j]) * self.outputs(j) for j in experts)
            return self.terms(0, np.asarray(blended)).values[None]
        values = np.array([self.terms(expert).values for expert in experts])
        return self.log_reach + self.chunk.by_unit(values)

    def totals(self) -> Totals:
        chunk, log_joint = self.chunk, self.log_joint()
        best = log_joint.max(axis=0)
        classified = chunk.constant + float(chunk.weights @ best)
        others = np.log(np.exp(log_joint - best).sum(axis=0))
        return Totals(classified + float(chunk.weights @ others), classified)
