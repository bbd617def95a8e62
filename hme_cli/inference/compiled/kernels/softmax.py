"""ℓ = μ_t − Σ a_c² s_c²/2 − ln Σ exp(μ_c + (1 − 2a_c) s_c²/2): Knowles and Minka's tilted bound.

It holds for any a, and is best where a is the softmax of those exponents. The outcome is t, the
number of the row's class.
"""

import numpy as np

from hme_cli.inference.compiled.blocks import fill
from hme_cli.inference.compiled.elementary import exp, like, log
from hme_cli.inference.compiled.jit import part
from hme_cli.inference.compiled.kernel import SCRATCH, Kernel, Visit
from hme_cli.inference.compiled.sigmoid import ACCURATE
from hme_cli.model.arrays import Floats

MOST_STEPS = 30
LOG_TINY = -5.0  # against the likeliest class


def softmax(visit: Visit) -> None:
    mean, variance, score, label = visit.mean, visit.variance, visit.score, visit.outcomes[0]
    classes, rows = mean.shape
    one, half = like(score[0], 1), like(score[0], 0.5)
    logits, shares = visit.scratch[SCRATCH : SCRATCH + classes], visit.scratch[SCRATCH + classes :]
    top, total = visit.scratch[0], visit.scratch[1]
    _best_tilt(visit, logits, shares)

    fill(score, 0.0)
    for c in range(classes):
        for n in range(rows):
            logits[c, n] = mean[c, n] + (half - shares[c, n]) * variance[c, n]
        for n in range(rows):
            own = like(one, label[n] == like(one, c))
            score[n] += own * mean[c, n] - half * shares[c, n] * shares[c, n] * variance[c, n]
        for n in range(rows):
            visit.slope[c, n] = like(one, label[n] == like(one, c)) - shares[c, n]
            visit.curvature[c, n] = shares[c, n] * (one - shares[c, n])
    _normalise(logits, shares, visit.scratch)
    for n in range(rows):
        score[n] -= top[n] + log(np.float64(total[n]))


@part
def _best_tilt(visit: Visit, logits: Floats, shares: Floats) -> None:
    """Newton's method on ln a_c + a_c s_c² = μ_c + s_c²/2 − λ, where λ makes the a sum to 1.

    A class's a s² is invisible while a is tiny, so a step that would make it large is cut short.
    """
    mean, variance = visit.mean, visit.variance
    classes, rows = mean.shape
    one, half = like(mean[0, 0], 1), like(mean[0, 0], 0.5)
    top, pull, mass = visit.scratch[0], visit.scratch[2], visit.scratch[3]
    tolerance = like(one, 1e-4 if visit.rule == ACCURATE else 0.03)
    for c in range(classes):
        for n in range(rows):
            logits[c, n] = mean[c, n]
    for _ in range(MOST_STEPS):
        _normalise(logits, shares, visit.scratch)
        fill(pull, 0.0)
        fill(mass, 0.0)
        for c in range(classes):
            for n in range(rows):
                a, spread = shares[c, n], abs(variance[c, n])
                weight = a / (one + a * spread)
                pull[n] += weight * (mean[c, n] + (half - a) * spread - logits[c, n])
                mass[n] += weight
        for n in range(rows):
            pull[n] /= mass[n]
        unsettled = 0
        for c in range(classes):
            for n in range(rows):
                a, spread = shares[c, n], abs(variance[c, n])
                move = (mean[c, n] + (half - a) * spread - logits[c, n] - pull[n]) / (
                    one + a * spread
                )
                move = min(move, max(one, like(one, LOG_TINY) + top[n] - logits[c, n]))
                logits[c, n] += move
                unsettled += abs(move) > tolerance  # what remains is about its square
        if not unsettled:
            break
    _normalise(logits, shares, visit.scratch)


@part
def _normalise(logits: Floats, shares: Floats, scratch: Floats) -> None:
    """shares = softmax(logits). Lines of `scratch` get their top, and Σ exp(logits − top)."""
    top, total, inverse = scratch[0], scratch[1], scratch[4]
    fill(top, -np.inf)
    fill(total, 0.0)
    for c in range(len(logits)):
        for n in range(len(top)):
            top[n] = max(top[n], logits[c, n])
    for c in range(len(logits)):
        for n in range(len(top)):
            odds = exp(logits[c, n] - top[n])
            shares[c, n] = odds
            total[n] += odds
    for n in range(len(top)):
        inverse[n] = like(total[n], 1) / total[n]
    for c in range(len(logits)):
        for n in range(len(top)):
            shares[c, n] *= inverse[n]


KERNEL = Kernel(softmax, relative=True)
