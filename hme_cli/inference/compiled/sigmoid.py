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

from hme_cli.inference.compiled.elementary import Real, exp, like, log1p, mills_ratio
from hme_cli.inference.compiled.jit import inlined, part
from hme_cli.model.arrays import Floats
from hme_cli.model.probit import EIGHT_TERMS, THREE_TERMS

QUICK, ACCURATE, JAAKKOLA_JORDAN = range(3)

# Φ(c u) averages to Φ(μ / √(1/c² + s²)), so a term is kept as (p, 1/c²).
_QUICK_TERMS = tuple((np.float32(p), np.float32(c**-2)) for p, c in THREE_TERMS)
_ACCURATE_TERMS = tuple((p, c**-2) for p, c in EIGHT_TERMS)


@part
def expectations(
    rule: int, mean: Floats, variance: Floats, excess: Floats, slope: Floats, curvature: Floats
) -> None:
    """Fill the last three arrays from the two before them. All are flat."""
    if rule == QUICK:
        _quick(mean, variance, excess, slope, curvature)
    elif rule == ACCURATE:
        _accurate(mean, variance, excess, slope, curvature)
    else:
        _jaakkola_jordan(mean, variance, excess, slope, curvature)


@part
def expectations_for_counts(
    rule: int, mean: Floats, variance: Floats, excess: Floats, slope: Floats, curvature: Floats
) -> None:
    """As `expectations`, for results that a large count will multiply.

    The normal mixture's error, though small, shrinks neither with s² nor in the tails. The tilted
    bound's does, as (h s²)² / 4. So that is optimised, and is reported wherever it is the closer.
    """
    if rule == QUICK:
        for n in range(len(mean)):
            excess[n], slope[n], curvature[n] = _tilted(mean[n], variance[n])
    elif rule == ACCURATE:
        _accurate(mean, variance, excess, slope, curvature)
        for n in range(len(mean)):
            tilted = _tilted(mean[n], variance[n])
            if variance[n] < 1 and tilted[2] * variance[n] < 5e-5:
                excess[n], slope[n], curvature[n] = tilted
    else:
        _jaakkola_jordan(mean, variance, excess, slope, curvature)


@part
def observe(
    rule: int,
    side: Floats,
    activation: tuple[Floats, Floats],
    scratch: Floats,
    score: Floats,
    derivatives: tuple[Floats, Floats],
) -> None:
    """A node whose outcome is known: +1 left, −1 right, or 0 if the row does not meet it.

    Adds ⟨ln σ(±u)⟩ to `score`, and fills in its slope and curvature.
    """
    (mean, variance), (slope, curvature) = activation, derivatives
    excess, g, h = scratch[0], scratch[1], scratch[2]
    expectations(rule, mean, variance, excess, g, h)
    for n in range(len(side)):
        score[n] += abs(side[n]) * log_sigmoid(side[n] * mean[n], excess[n])
    for n in range(len(side)):
        slope[n] = max(side[n], like(side[n], 0)) - abs(side[n]) * g[n]
        curvature[n] = abs(side[n]) * h[n]


@inlined
def _tilted(mean: Real, variance: Real) -> tuple[Real, Real, Real]:
    """f ≤ a² s²/2 + ln(1 + exp(μ + (1 − 2a) s²/2)) for any a (Knowles and Minka, 2011).

    The best a is σ of that exponent. For μ < 0, Newton's method nears it from one side.
    """
    one, half = like(mean, 1), like(mean, 0.5)
    distance, spread = abs(mean), abs(variance)
    v = max(distance / (one + half * half * spread), distance - half * spread)
    a = _tail(_nearer(_nearer(v, distance, spread), distance, spread))
    excess = half * a * a * spread + log1p(exp(-abs(distance - spread * (half - a))))
    return excess, one - a if mean > 0 else a, a * (one - a)


@inlined
def _tail(v: Real) -> Real:
    decay = exp(-v)
    return decay / (like(v, 1) + decay)


@inlined
def _nearer(v: Real, distance: Real, spread: Real) -> Real:
    one, a = like(v, 1), _tail(v)
    return v - (v - distance + spread * (like(v, 0.5) - a)) / (one + spread * a * (one - a))


@inlined
def log_sigmoid(signed_mean: Real, excess: Real) -> Real:
    return min(signed_mean, like(excess, 0)) - excess


@inlined
def _probit_term(term: tuple[Real, Real], mean: Real, variance: Real) -> tuple[Real, Real, Real]:
    """One term's part in the excess, in min(g, 1 − g) and in h, in the precision of `term`."""
    weight, own_variance = term
    distance = abs(like(weight, mean))
    total_variance = own_variance + abs(like(weight, variance))
    inverse_width = like(weight, 1) / np.sqrt(total_variance)
    z = distance * inverse_width
    density = weight * like(z, 1 / math.sqrt(2 * math.pi)) * exp(like(z, -0.5) * z * z)
    tail, curvature = density * mills_ratio(z), density * inverse_width
    return total_variance * curvature - distance * tail, tail, curvature


@part
def _quick(
    mean: Floats, variance: Floats, excess: Floats, slope: Floats, curvature: Floats
) -> None:
    """Always in float32, whose rounding is far below the error of three terms."""
    for n in range(len(mean)):
        one = _probit_term(_QUICK_TERMS[0], mean[n], variance[n])
        two = _probit_term(_QUICK_TERMS[1], mean[n], variance[n])
        three = _probit_term(_QUICK_TERMS[2], mean[n], variance[n])
        tail = like(mean[n], one[1] + two[1] + three[1])
        excess[n] = one[0] + two[0] + three[0]
        slope[n] = like(tail, 1) - tail if mean[n] > 0 else tail
        curvature[n] = one[2] + two[2] + three[2]


@part
def _accurate(
    mean: Floats, variance: Floats, excess: Floats, slope: Floats, curvature: Floats
) -> None:
    for n in range(len(mean)):
        excess[n] = curvature[n] = 0
        slope[n] = mean[n] > 0
    for term in _ACCURATE_TERMS:
        for n in range(len(mean)):
            more_excess, tail, more_curvature = _probit_term(term, mean[n], variance[n])
            excess[n] += more_excess
            slope[n] += -tail if mean[n] > 0 else tail
            curvature[n] += more_curvature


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
        excess[n] = (xi - abs(centre)) / 2 + log1p(decay)
        slope[n] = 0.5 + two_lambda * centre
        curvature[n] = two_lambda
