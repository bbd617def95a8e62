"""Gaussian experts for the logarithm of a positive target."""

from dataclasses import replace

import numpy as np

from hme_cli.families.gaussian import Gaussian
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Dataset, Target


class LogNormal(Gaussian):
    name = "lognormal"
    title = "log-normal"
    link = "log"
    requirement = "above 0"

    def impossible(self, data: Dataset) -> Flags:
        return data.t <= 0

    def fit_targets(self, targets: tuple[Target, ...], data: Dataset) -> tuple[Target, ...]:
        return tuple(
            standardised(replace(target, link="log"), values, data.weights)
            for target, values in zip(targets, data.t.T, strict=True)
        )


def standardised(target: Target, values: Floats, weights: Floats) -> Target:
    """With the mean and standard deviation of the values under its link."""
    linked = replace(target, centre=0.0, scale=1.0).forward(values)
    centre = float(np.average(linked, weights=weights))
    scale = float(np.sqrt(np.average((linked - centre) ** 2, weights=weights)))
    return replace(target, centre=centre, scale=scale if np.ptp(linked) else 1.0)
