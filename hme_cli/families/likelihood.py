"""What a family's likelihood is given and gives back, and the pieces that several share.

This is the likelihood at known outputs, which blends and intervals use. Arrays have the rows last.
"""

from typing import NamedTuple

import numpy as np

from hme_cli.model.arrays import Floats

LOG_2PI = float(np.log(2 * np.pi))
LARGEST_LOG = 40.0  # of a rate or a precision


class Observed(NamedTuple):
    """Some rows, and what their likelihood depends on besides the outputs."""

    columns: Floats  # (any, rows): the family's `outcomes`
    dispersion: float  # a value on the family's grid, if it has one
    leverage: Floats  # (rows,): the degrees of freedom that each has used up
    floor: float  # added to each squared error


class Terms(NamedTuple):
    """The channels are the outputs f, and then ln τ if the family has noise."""

    values: Floats  # (rows,): ℓ
    slopes: Floats  # (channels, rows): ∂ℓ/∂f
    curvatures: Floats  # about −∂²ℓ/∂f², and never negative; for a softmax, its probabilities


def binomial_terms(successes: Floats, trials: Floats, log_odds: Floats) -> Terms:
    """Less the binomial coefficient."""
    from scipy.special import expit

    chances = expit(log_odds)
    softplus = np.maximum(log_odds, 0) - np.log(np.maximum(chances, 1 - chances))
    values = (successes * log_odds - trials * softplus).sum(0)
    return Terms(values, successes - trials * chances, trials * chances * (1 - chances))


def logistic_terms(sides: Floats, log_odds: Floats) -> Terms:
    """Nodes that a row passes on the left (+1), on the right (−1), or not at all (0)."""
    return binomial_terms(np.maximum(sides, 0), np.abs(sides), log_odds)


def normal_between(a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """ln(Φ(b) − Φ(a)), and the normal density at a and at b over that probability."""
    from scipy.special import log_ndtr

    # Mirrored to lie mostly above the mean, it is a difference of small numbers.
    tail, beyond = log_ndtr(np.minimum(-a, b)), log_ndtr(np.minimum(-b, a))
    logs = tail + np.log(np.maximum(-np.expm1(beyond - tail), 1e-300))
    return logs, np.exp(-(a**2 + LOG_2PI) / 2 - logs), np.exp(-(b**2 + LOG_2PI) / 2 - logs)


def range_terms(offsets: Floats, widths: Floats, precision: Floats) -> Terms:
    """For a normal value that is known only to lie within a range.

    The range begins `offsets` above the mean, and runs upwards or downwards by `widths`.
    """
    root = np.sqrt(precision)
    a = (np.sign(widths) * root * offsets).clip(-1e6, 1e6)
    b = a + root * np.abs(widths)
    values, near, far = normal_between(a, b)
    shift, spread = near - far, a * near - b * far  # the hidden value's mean, and mean square − 1
    bend = (shift**2 - spread).clip(0, 1)
    slopes = np.sign(widths) * root * shift, -spread / 2
    reach = np.minimum(np.abs(a), np.abs(b))
    return Terms(values, np.array(slopes), np.array([precision, (1 + reach**2) / 4]) * bend)
