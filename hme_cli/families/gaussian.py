"""The paper's experts: t ~ N(W x, I / τ), or with a full precision matrix."""

import numpy as np

from hme_cli.families.family import Family, Outcomes
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema, Target


class Gaussian(Family):
    name = "gaussian"
    title = "Gaussian"
    kernel = "gaussian"
    has_noise = True
    takes = frozenset({"several targets", "point masses", "censored"})

    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes:
        """Each target's position, each one's rounding variance, and the side of any censoring."""
        cells = [_cells(target, data.t[:, d]) for d, target in enumerate(schema.targets)]
        positions, variances, log_jacobians = map(np.column_stack, zip(*cells, strict=True))
        sides = np.zeros(len(data.t)) if data.censored is None else data.censored
        exact = sides[:, None] == 0
        if not exact.all():
            positions = np.where(exact, positions, schema.forward(data.t))
        columns = np.column_stack([positions, exact * variances, sides])
        return Outcomes(columns, (exact * log_jacobians).sum(axis=1))

    def coordinates(self, schema: Schema, data: Dataset) -> Floats:
        return schema.forward(data.t)


def _cells(target: Target, values: Floats) -> tuple[Floats, Floats, Floats]:
    """The middle, variance and log Jacobian of the cell that each value stands for, once mapped.

    A cell that reaches the end of the link's range is cut short, which can only lower the bound.
    """
    if not target.step:
        return target.forward(values), np.zeros(len(values)), target.log_jacobian(values)
    half = np.full(len(values), target.step / 2)
    for _ in range(60):
        low, high = target.forward(values - half), target.forward(values + half)
        if (inside := np.isfinite(high - low)).all():
            break
        half[~inside] /= 2
    return (low + high) / 2, (high - low) ** 2 / 12, np.log((high - low) / target.step)
