"""What a logistic node needs to know of its activation u ~ N(μ, s²).

Each rule turns μ and s² into three numbers:

    excess      f − max(μ, 0), where f = ⟨ln(1 + eᵘ)⟩; so ⟨ln σ(±u)⟩ = min(±μ, 0) − excess
    slope       g = ∂f/∂μ
    curvature   h = 2 ∂f/∂s²

The paper's rule puts the Jaakkola–Jordan upper bound in the place of f. Its g and h then make the
natural-gradient step the paper's exact update, so one routine serves both methods.
"""

import math

import numpy as np

from hme_cli.inference.compiled.elementary import Real, exp, like, log, mills_ratio
from hme_cli.inference.compiled.jit import inlined, part
from hme_cli.model.arrays import Floats
from hme_cli.model.probit import EIGHT_TERMS, THREE_TERMS

QUICK, ACCURATE, JAAKKOLA_JORDAN = range(3)

# Φ(c u) averages to Φ(μ / √(1/c² + s²)), so a term is kept as (p, 1/c²).
_QUICK_TERMS = np.array([(p, c**-2) for p, c in THREE_TERMS], np.float32)
_ACCURATE_TERMS = np.array([(p, c**-2) for p, c in EIGHT_TERMS])


@part
def expectations(
    rule: int, mean: Floats, variance: Floats, excess: Floats, slope: Floats, curvature: Floats
) -> None:
    """Fill the last three arrays from the two before them. All are flat."""
    if rule == QUICK:
        _probit_mixture(_QUICK_TERMS, mean, variance, excess, slope, curvature)
    elif rule == ACCURATE:
        _probit_mixture(_ACCURATE_TERMS, mean, variance, excess, slope, curvature)
    else:
        _jaakkola_jordan(mean, variance, excess, slope, curvature)


@inlined
def log_sigmoid(signed_mean: Real, excess: Real) -> Real:
    return min(signed_mean, like(excess, 0)) - excess


@part
def _probit_mixture(
    terms: Floats, mean: Floats, variance: Floats, excess: Floats, slope: Floats, curvature: Floats
) -> None:
    """Works in the precision of `terms`, whatever that of the other arrays."""
    for n in range(len(mean)):
        excess[n] = curvature[n] = 0
        slope[n] = mean[n] > 0
    for k in range(len(terms)):
        weight, own_variance = terms[k, 0], terms[k, 1]
        for n in range(len(mean)):
            centre = like(weight, mean[n])
            total_variance = own_variance + abs(like(weight, variance[n]))
            inverse_width = like(weight, 1) / np.sqrt(total_variance)
            z = abs(centre) * inverse_width
            density = weight * like(z, 1 / math.sqrt(2 * math.pi)) * exp(like(z, -0.5) * z * z)
            tail = density * mills_ratio(z)
            excess[n] += total_variance * inverse_width * density - abs(centre) * tail
            slope[n] += -tail if centre > 0 else tail
            curvature[n] += density * inverse_width


@part
def _jaakkola_jordan(
    mean: Floats, variance: Floats, excess: Floats, slope: Floats, curvature: Floats
) -> None:
    """f ≤ μ/2 + ln(2 cosh(ξ/2)) at the best ξ, √(μ² + s²). Then h = 2λ(ξ) = tanh(ξ/2) / 2ξ."""
    for n in range(len(mean)):
        centre = np.float64(mean[n])
        xi = np.sqrt(centre * centre + abs(variance[n]))
        decay = exp(-xi)
        two_lambda = (1 - decay) / ((1 + decay) * 2 * xi) if xi > 1e-3 else 0.25 - xi * xi / 48
        excess[n] = (xi - abs(centre)) / 2 + log(1 + decay)
        slope[n] = 0.5 + two_lambda * centre
        curvature[n] = two_lambda
