"""Least-squares hints at which inputs deserve a trial. The bound makes every decision."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hme_cli.inference.problem import Problem, spread
from hme_cli.model.arrays import Floats

MOST_ROWS = 4096
RIDGE = 1e-3


class Sample(NamedTuple):
    x: Floats
    y: Floats  # (rows, any): the targets, on the scale on which the family is linear
    weights: Floats

    @staticmethod
    def of(problem: Problem) -> "Sample":
        """Rows that lie on no point mass, spread over the table."""
        numbers = np.flatnonzero(problem.covered)
        data = problem.data.take(numbers[spread(len(numbers), MOST_ROWS)])
        return Sample(data.x, problem.family.coordinates(problem.schema, data), data.weights)

    def residuals(self, entries: Sequence[int]) -> Floats:
        x = self.x[:, list(entries)]
        weighted = x.T * self.weights
        gram = weighted @ x + RIDGE * np.eye(len(entries))
        return self.y - x @ np.linalg.solve(gram, weighted @ self.y)

    def log_likelihood(self, entries: Sequence[int]) -> float:
        """That of a linear model with Gaussian noise, less a constant."""
        squares = self.weights @ self.residuals(entries) ** 2
        return -self.weights.sum() / 2 * float(np.log(squares + 1e-12).sum())


def promise(sample: Sample, entries: Sequence[int]) -> Floats:
    """For each entry, the greatest χ² of its slope, of a product that it is in, or of its effect
    on the spread. Products reveal inputs that matter only together."""
    x, weights = sample.x[:, list(entries)], sample.weights / sample.weights.mean()
    residuals, best = sample.residuals(entries), np.zeros(len(entries))
    for values in sample.y.T:
        best = np.maximum(best, _chi_squared(x[:, :1], x, values, weights)[0])
    for values in residuals.T:
        best = np.maximum(best, _chi_squared(x, x, values, weights).max(axis=0))
        best = np.maximum(best, _chi_squared(x[:, :1], x, np.abs(values), weights)[0])
    return best


def _chi_squared(left: Floats, right: Floats, values: Floats, weights: Floats) -> Floats:
    """Score tests of each product of two columns, which hold whatever the noise's spread."""
    centred = weights * (values - np.average(values, weights=weights))
    return ((left.T * centred) @ right) ** 2 / ((left.T**2 * centred**2) @ right**2 + 1e-12)
