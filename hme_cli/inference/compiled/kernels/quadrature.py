"""The kernel of a family that has none of its own: its `likelihood`, averaged by Gauss–Hermite.

The curvature is the rule's own derivative in s², −⟨z ℓ′⟩ / s, or 0 where that is negative.
"""

import math
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from hme_cli.inference.compiled import elementary
from hme_cli.inference.compiled.blocks import fill
from hme_cli.inference.compiled.jit import inlined, part
from hme_cli.inference.compiled.kernel import Kernel, Visit, neighbour
from hme_cli.inference.compiled.sigmoid import QUICK
from hme_cli.model.arrays import Floats

# The points need some spread to give a curvature, which then takes back what that spread cost.
LEAST_VARIANCE = 1e-6
# The points and weights of the quick rule, and then of the accurate one.
_FEW, _MANY = 3, 24
_POINTS, _WEIGHTS = np.hstack([np.polynomial.hermite_e.hermegauss(n) for n in (_FEW, _MANY)])
_WEIGHTS = _WEIGHTS / math.sqrt(2 * math.pi)


def kernel_of(likelihood: Callable[..., Any]) -> Kernel:
    """Whatever it calls is replaced by the function of that name in `elementary`."""
    at: Any = inlined(FunctionType(likelihood.__code__, vars(elementary)))

    @part
    def average(visit: Visit, place: int, out: Floats) -> None:
        dispersion = visit.grid[place] if len(visit.grid) else 0.0
        mean, variance, outcomes = visit.mean[0], visit.variance[0], visit.outcomes
        slope, curvature, slopes = visit.slope[0], visit.curvature[0], visit.scratch[0]
        values, widths = visit.scratch[1], visit.scratch[2]
        for line in (out, slope, curvature):
            fill(line, 0.0)
        for n in range(len(out)):
            widths[n] = math.sqrt(max(variance[n], LEAST_VARIANCE))
        for k in range(_FEW) if visit.rule == QUICK else range(_FEW, _FEW + _MANY):
            point, weight = _POINTS[k], _WEIGHTS[k]
            for n in range(len(out)):
                values[n], slopes[n] = at(mean[n] + point * widths[n], outcomes, n, dispersion)
            for n in range(len(out)):
                out[n] += weight * values[n]
                slope[n] += weight * slopes[n]
                curvature[n] -= weight * point * slopes[n] / widths[n]
        for n in range(len(out)):
            out[n] += curvature[n] * max(LEAST_VARIANCE - variance[n], 0) / 2
            curvature[n] = max(curvature[n], 0)

    def by_quadrature(visit: Visit) -> None:
        for side in range(len(visit.gains)):
            average(visit, neighbour(visit, side), visit.gains[side])
        average(visit, visit.dispersion, visit.score)  # last, so that its derivatives are left
        for side in range(len(visit.gains)):
            gain = visit.gains[side]
            for n in range(len(gain)):
                gain[n] -= visit.score[n]

    return Kernel(by_quadrature, longest_step=1.0)
