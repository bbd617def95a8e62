"""ℓ = (⟨ln |Λ|⟩ − D ln 2π − ⟨eᵀΛ e⟩) / 2, where e = t − W x.

The outcomes are the D targets, their D rounding variances, and the side of any censoring.
"""

import math

from hme_cli.inference.compiled.blocks import dot, fill
from hme_cli.inference.compiled.elementary import like
from hme_cli.inference.compiled.jit import part
from hme_cli.inference.compiled.kernel import Kernel, Visit
from hme_cli.model.arrays import Floats


def gaussian(visit: Visit) -> None:
    targets, distance, score = len(visit.mean), visit.scratch[0], visit.score
    squared_distance(visit, distance)
    peak = like(score[0], log_root_precision(visit) - targets * math.log(2 * math.pi) / 2)
    for n in range(len(score)):
        score[n] = peak - like(peak, 0.5) * distance[n]
    fill(visit.curvature[0], 1.0)
    sides = visit.outcomes[2 * targets]
    if dot(sides, sides):
        _censor(visit, sides)


@part
def log_root_precision(visit: Visit) -> float:
    """⟨ln |Λ|⟩ / 2, over all the targets."""
    return len(visit.mean) // len(visit.noise) * visit.log_noise / 2


@part
def squared_distance(visit: Visit, distance: Floats) -> None:
    """Fill in ⟨eᵀΛ e⟩, and the Gaussian's slope and errors."""
    t, mean, slope, errors = visit.outcomes, visit.mean, visit.slope, visit.errors
    targets, joint = len(mean), len(visit.noise)
    if targets == 1:  # the same as below, in one loop
        precision = like(distance[0], visit.noise[0, 0])
        for n in range(len(distance)):
            error = t[0, n] - mean[0, n]
            squared = error * error + t[1, n]
            slope[0, n], errors[0, n] = precision * error, squared
            distance[n] = precision * squared + visit.variance[0, n]
        return
    for k in range(joint * joint):
        fill(errors[k], 0.0)
    for k in range(targets):
        fill(slope[k], 0.0)
        for m in range(k - k % joint, k - k % joint + joint):
            precision = like(distance[0], visit.noise[k % joint, m % joint])
            pair, same = errors[k % joint * joint + m % joint], like(precision, k == m)
            own, other, rounding = (t[k], mean[k]), (t[m], mean[m]), t[targets + k]
            for n in range(len(distance)):
                pair[n] += (own[0][n] - own[1][n]) * (other[0][n] - other[1][n]) + same * rounding[
                    n
                ]
            for n in range(len(distance)):
                slope[k, n] += precision * (other[0][n] - other[1][n])
    for n in range(len(distance)):
        distance[n] = visit.variance[0, n]
    for k in range(joint * joint):
        precision = like(distance[0], visit.noise[k // joint, k % joint])
        for n in range(len(distance)):
            distance[n] += precision * errors[k, n]


@part
def _censor(visit: Visit, sides: Floats) -> None:
    """ℓ = ln Φ(z) + (⟨ln τ⟩ − ln ⟨τ⟩ − ⟨τ⟩ s²) / 2, with z = ±√⟨τ⟩ (μ − t).

    The hidden target has a truncated normal distribution, whose moments stand in for the error's.
    """
    precision = visit.noise[0, 0]
    root, doubt = math.sqrt(precision), visit.log_noise - math.log(precision)
    for n in range(len(sides)):
        if sides[n]:
            z = sides[n] * root * (visit.mean[0, n] - visit.outcomes[0, n])
            log_tail, hazard = _log_normal_cdf(z)
            visit.score[n] = log_tail + (doubt - visit.variance[0, n]) / 2
            visit.slope[0, n] = sides[n] * root * hazard
            visit.errors[0, n] = (1 - z * hazard) / precision


@part
def _log_normal_cdf(z: float) -> tuple[float, float]:
    """ln Φ(z), and its derivative φ(z) / Φ(z)."""
    log_density = -(z * z + math.log(2 * math.pi)) / 2
    if z > -30:
        log_cdf = math.log(math.erfc(-z / math.sqrt(2)) / 2)
        return log_cdf, math.exp(log_density - log_cdf)
    hazard = -z - 1 / (z + 2 / (z + 3 / (z + 4 / z)))  # Laplace's continued fraction
    return log_density - math.log(hazard), hazard


KERNEL = Kernel(gaussian)
