"""Random intercepts, integrated out of one expert by Laplace's method. For a Gaussian it is exact.

`outputs` are the likelihood's channels at levels of 0, (channels, rows). `by_unit` sums over each
group's rows, which are on the last axis.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hme_cli.inference.blend.likelihood import Likelihood
from hme_cli.model.arrays import Floats, Integers

MOST_STEPS, SMALLEST_STEP = 50, 1e-6


class Peaks(NamedTuple):
    levels: Floats  # (the family's outputs, groups): the likeliest
    log_volumes: Floats  # (groups,): what the integral adds to ln p at those levels


def peaks(
    likelihood: Likelihood,
    outputs: Floats,
    precision: float,
    unit: Integers,
    by_unit: Callable[[Floats], Floats],
) -> Peaks:
    """By Newton's method, with steps of at most 1. `unit` is each row's group."""
    count, identity = likelihood.outputs, np.eye(likelihood.outputs)
    levels = np.zeros((count, unit.max() + 1))
    for _ in range(MOST_STEPS):
        moved = np.vstack([outputs[:count] + levels[:, unit], outputs[count:]])
        _, slopes, curvatures = (part[:count] for part in likelihood.terms(moved))
        bends = (by_unit(curvatures).T + precision)[..., None] * identity
        if likelihood.coupled:
            shares = curvatures / np.maximum(curvatures.sum(axis=0), 1e-300)
            bends -= np.array([by_unit(own * shares) for own in curvatures]).T
        steps = np.linalg.solve(bends, (by_unit(slopes) - precision * levels).T[..., None])[
            ..., 0
        ].T
        levels += steps / np.maximum(np.abs(steps).max(axis=0), 1)
        if not np.abs(steps).max() > SMALLEST_STEP:
            break
    log_widths = np.linalg.slogdet(bends / precision)[1]
    return Peaks(levels, -(precision * (levels**2).sum(axis=0) + log_widths) / 2)
