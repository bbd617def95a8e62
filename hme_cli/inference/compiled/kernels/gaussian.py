"""ℓ = (⟨ln |Λ|⟩ − D ln 2π − ⟨eᵀΛ e⟩) / 2, where e = t − W x.

The outcomes are the D targets, their D rounding variances, and the signed width of any range.
"""

import math

import numpy as np

from hme_cli.inference.compiled.blocks import dot, fill
from hme_cli.inference.compiled.elementary import exp, like, log, mills_ratio
from hme_cli.inference.compiled.jit import inlined, part
from hme_cli.inference.compiled.kernel import Kernel, Visit
from hme_cli.model.arrays import Floats


def gaussian(visit: Visit) -> None:
    targets, distance, score = len(visit.mean), visit.scratch[0], visit.score
    squared_distance(visit, distance)
    peak = like(score[0], log_root_precision(visit) - targets * math.log(2 * math.pi) / 2)
    for n in range(len(score)):
        score[n] = peak - like(peak, 0.5) * distance[n]
    fill(visit.curvature[0], 1.0)
    widths = visit.outcomes[2 * targets]
    if dot(widths, widths):
        _within(visit, widths)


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
def _within(visit: Visit, widths: Floats) -> None:
    """ℓ = ln(Φ(b) − Φ(a)) + (⟨ln τ⟩ − ln ⟨τ⟩ − ⟨τ⟩ s²) / 2, with the ends a and b in widths.

    The hidden target has a truncated normal distribution, whose moments stand in for the error's.
    """
    precision = visit.noise[0, 0]
    root, doubt = math.sqrt(precision), visit.log_noise - math.log(precision)
    t, mean, variance = visit.outcomes[0], visit.mean[0], visit.variance[0]
    score, slope, errors = visit.score, visit.slope[0], visit.errors[0]
    found, shifts, squares = visit.scratch[1], visit.scratch[2], visit.scratch[3]
    for n in range(len(widths)):
        one = root * (np.float64(t[n]) - mean[n])
        other = one + root * widths[n]
        side = 1.0 if one + other > 0 else -1.0
        a, b = min(side * one, side * other), max(side * one, side * other)
        found[n], shift, squares[n] = _truncated(a, b)
        shifts[n] = side * shift
    for n in range(len(widths)):
        if widths[n]:
            score[n] = found[n] + (doubt - variance[n]) / 2
            slope[n], errors[n] = root * shifts[n], squares[n] / precision


@inlined
def _truncated(a: float, b: float) -> tuple[float, float, float]:
    """A standard normal's log probability of [a, b], for b ≥ |a|, and its first two moments there.

    If a > 0 all is in units of φ(a), which may underflow.
    """
    log_density = -(a * a + math.log(2 * math.pi)) / 2
    unit, fall = 1.0 if a > 0 else exp(log_density), exp((a - b) * (a + b) / 2)
    near, far = unit * _tail_ratio(abs(a)), unit * fall * _tail_ratio(b)
    mass = max((near if a > 0 else 1 - near) - far, 1e-300)
    log_mass = log(mass) + (log_density if a > 0 else 0.0)
    return log_mass, unit * (1 - fall) / mass, 1 + unit * (a - b * fall) / mass


@inlined
def _tail_ratio(z: float) -> float:
    """`mills_ratio`, and Laplace's continued fraction beyond its reach."""
    s = z * z
    distant = z * (33 + s * (14 + s)) / (15 + s * (45 + s * (15 + s)))
    return mills_ratio(z) if z < 9 else distant


KERNEL = Kernel(gaussian)
