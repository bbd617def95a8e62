"""Counts: t ~ Poisson(exposure × exp(wᵀx))."""

from dataclasses import replace

import numpy as np

from hme_cli.families.family import Family, Outcomes
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Dataset, Schema, Target


class Poisson(Family):
    name = "poisson"
    title = "Poisson"
    kernel = "poisson"
    link = "log"
    requirement = "a whole number, 0 or more"
    discrete = True
    takes = frozenset({"exposure"})

    def impossible(self, data: Dataset) -> Flags:
        return (data.t < 0) | (data.t % 1 != 0)

    def fit_targets(self, targets: tuple[Target, ...], data: Dataset) -> tuple[Target, ...]:
        rate = (data.weights @ data.t[:, 0] + 0.5) / (data.weights @ exposures(data))
        return (replace(targets[0], link="log", centre=float(np.log(rate)), scale=1.0),)

    def offsets(self, schema: Schema, data: Dataset) -> Floats:
        """What is added to an expert's output to give the log of the expected count."""
        return schema.targets[0].centre + np.log(exposures(data))

    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes:
        """The count, its logarithm (0 for none) and the offset."""
        from scipy.special import gammaln

        counts = data.t[:, 0]
        logs = np.log(np.maximum(counts, 1))
        columns = np.column_stack([counts, logs, self.offsets(schema, data)])
        return Outcomes(columns, counts * (logs - 1) - gammaln(counts + 1))

    def coordinates(self, schema: Schema, data: Dataset) -> Floats:
        return schema.forward((data.t + 0.5) / exposures(data)[:, None])


def exposures(data: Dataset) -> Floats:
    return np.ones(len(data.x)) if data.sizes is None else data.sizes
