"""Gaussian experts for the log-odds of a share, or of a percentage."""

from dataclasses import replace

import numpy as np

from hme_cli.families.gaussian import Gaussian
from hme_cli.families.lognormal import standardised
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Dataset, Target


class LogitNormal(Gaussian):
    name = "logitnormal"
    title = "logit-normal"
    link = "logit"
    requirement = "strictly between 0 and 1, or between 0 and 100"
    takes = frozenset({"several targets", "point masses"})

    def impossible(self, data: Dataset) -> Flags:
        return (data.t <= 0) | (data.t >= _wholes(data.t))

    def fit_targets(self, targets: tuple[Target, ...], data: Dataset) -> tuple[Target, ...]:
        return tuple(
            standardised(replace(target, link="logit", whole=float(whole)), values, data.weights)
            for target, values, whole in zip(targets, data.t.T, _wholes(data.t), strict=True)
        )


def _wholes(values: Floats) -> Floats:
    return np.where(values.max(axis=0, initial=0) > 1, 100.0, 1.0)
