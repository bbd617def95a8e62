"""ℓ = ln Γ((ν + D)/2) − ln Γ(ν/2) + (⟨ln |Λ|⟩ − D ln νπ)/2 − (ν + D)/2 ln(1 + ⟨eᵀΛ e⟩/ν).

Each row has a hidden factor on its precision, here integrated out. Given that factor the expert is
Gaussian, so its mean, (ν + D) / (ν + ⟨eᵀΛ e⟩), weights the row in the Gaussian's updates.
"""

import math

import numpy as np

from hme_cli.inference.compiled.blocks import product
from hme_cli.inference.compiled.elementary import like, log
from hme_cli.inference.compiled.jit import part
from hme_cli.inference.compiled.kernel import Kernel, Visit, neighbour
from hme_cli.inference.compiled.kernels.gaussian import log_root_precision, squared_distance
from hme_cli.model.arrays import Floats


def student(visit: Visit) -> None:
    distance, weight = visit.scratch[0], visit.curvature[0]
    squared_distance(visit, distance)
    freedom = like(weight[0], visit.grid[visit.dispersion])
    for n in range(len(weight)):
        weight[n] = (freedom + like(freedom, len(visit.mean))) / (freedom + distance[n])
    for lines in (visit.slope, visit.errors):
        for k in range(len(lines)):
            product(1.0, weight, lines[k], lines[k])
    _score(visit, visit.dispersion, distance, visit.score)
    for side in range(len(visit.gains)):
        gain = visit.gains[side]
        _score(visit, neighbour(visit, side), distance, gain)
        for n in range(len(gain)):
            gain[n] -= visit.score[n]


@part
def _score(visit: Visit, dispersion: int, distance: Floats, out: Floats) -> None:
    freedom, targets = visit.grid[dispersion], len(visit.mean)
    power = (freedom + targets) / 2
    peak = math.lgamma(power) - math.lgamma(freedom / 2) - targets * math.log(freedom * math.pi) / 2
    peak += log_root_precision(visit)
    for n in range(len(out)):
        out[n] = peak - power * log(1 + abs(np.float64(distance[n])) / freedom)


KERNEL = Kernel(student)
