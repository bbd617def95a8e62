"""Successes among a known number of trials: t ~ Binomial(n, σ(wᵀx))."""

from dataclasses import replace

import numpy as np

from hme_cli.families.family import Family, Outcomes
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Dataset, Schema, Target


class Binomial(Family):
    name = "binomial"
    title = "binomial"
    kernel = "binomial"
    link = "logit"
    requirement = "a whole number from 0 to the number of trials"
    discrete = True
    takes = needs = frozenset({"trials"})

    def impossible(self, data: Dataset) -> Flags:
        return (data.t < 0) | (data.t % 1 != 0) | (data.t > _trials(data)[:, None])

    def fit_targets(self, targets: tuple[Target, ...], data: Dataset) -> tuple[Target, ...]:
        successes, trials = data.weights @ data.t[:, 0], data.weights @ _trials(data)
        centre = float(np.log((successes + 0.5) / (trials - successes + 0.5)))
        return (replace(targets[0], link="logit", centre=centre, scale=1.0),)

    def offsets(self, schema: Schema, data: Dataset) -> Floats:
        """What is added to an expert's output to give the log-odds of a success."""
        return np.full(len(data.x), schema.targets[0].centre)

    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes:
        """The successes, the failures and the offset."""
        from scipy.special import gammaln

        successes, trials = data.t[:, 0], _trials(data)
        failures = trials - successes
        ways = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
        return Outcomes(np.column_stack([successes, failures, self.offsets(schema, data)]), ways)

    def coordinates(self, schema: Schema, data: Dataset) -> Floats:
        return schema.forward((data.t + 0.5) / (_trials(data)[:, None] + 1))


def _trials(data: Dataset) -> Floats:
    assert data.sizes is not None
    return data.sizes
