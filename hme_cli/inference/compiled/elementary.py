"""Scalar functions as plain polynomials, because Numba cannot vectorise a call into libm.

`exp`, `log1p` and `mills_ratio` work in the precision of their argument, float32 or float64.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numpy.polynomial import Chebyshev, Polynomial

from hme_cli.inference.compiled.jit import inlined, intrinsic

Real = Any  # a float32 or a float64, as the caller chooses


def _interpolate(function: Callable[..., Any], degree: int, low: float, high: float) -> tuple:
    """Coefficients of a near-minimax polynomial, highest power first."""
    return tuple(Chebyshev.interpolate(function, degree, (low, high)).convert(kind=Polynomial))[
        ::-1
    ]


def _scaled_mills_ratio(u: np.ndarray) -> np.ndarray:
    z = 4 / u - 4
    return np.vectorize(math.erfc)(z / math.sqrt(2)) * np.exp(z**2 / 2) * math.sqrt(math.pi / 2) / u


def _atanh_ratio(square: np.ndarray) -> np.ndarray:
    return 2 * np.arctanh(np.sqrt(square)) / np.sqrt(square)


_EXP2_SINGLE = tuple(map(np.float32, _interpolate(np.exp2, 5, -0.5, 0.5)))
_EXP2_DOUBLE = _interpolate(np.exp2, 10, -0.5, 0.5)
_MILLS_SINGLE = tuple(map(np.float32, _interpolate(_scaled_mills_ratio, 6, 4 / 10, 1)))
_MILLS_DOUBLE = _interpolate(_scaled_mills_ratio, 14, 4 / 13, 1)
_LOG1P_SINGLE = tuple(map(np.float32, _interpolate(_atanh_ratio, 3, 0, 1 / 9)))
_LOG1P_DOUBLE = _interpolate(_atanh_ratio, 8, 0, 1 / 9)
_ATANH = tuple(2 / power for power in range(19, 0, -2))


@intrinsic
def like(_: Any, example: Any, value: Any) -> Any:
    """`value` in the type of `example`. A bare constant would promote float32 to float64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[1], signature.args[1], signature.return_type)

    return example(example, value), generate


@intrinsic
def _by_precision(_: Any, example: Any, single: Any, double: Any) -> Any:
    """`single` if `example` is a float32, else `double`."""
    choice = 1 if example == types.float32 else 2

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[choice]

    return (example, single, double)[choice](example, single, double), generate


@inlined
def _polynomial(x: Real, coefficients: tuple) -> Real:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inlined
def exp(x: Real) -> Real:
    """eˣ for x ≤ 80. Tiny results are 0, as their products would be slow subnormal numbers."""
    exponent = x * like(x, 1 / math.log(2))
    whole = np.floor(exponent + like(x, 0.5))
    power_of_two = _by_precision(
        x,
        np.int32((np.int32(whole) + 127) << 23).view(np.float32),
        np.int64((np.int32(whole) + 1023) << 52).view(np.float64),
    )
    fraction = _polynomial(exponent - whole, _by_precision(x, _EXP2_SINGLE, _EXP2_DOUBLE))
    return like(x, 0) if x < like(x, _by_precision(x, -25, -100)) else power_of_two * fraction


@inlined
def log(x: float) -> float:
    """ln x for x > 0, from x = 2ᵏ m with m near 1 and ln m = 2 atanh((m − 1) / (m + 1))."""
    whole = (np.float64(x * math.sqrt(2)).view(np.int64) >> 52) - 1023
    mantissa = x * np.int64((1023 - whole) << 52).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    return np.int32(whole) * math.log(2) + ratio * _polynomial(ratio * ratio, _ATANH)


@inlined
def log1p(x: Real) -> Real:
    """ln(1 + x) for x from 0 to 1, as 2 atanh(x / (2 + x))."""
    ratio = x / (like(x, 2) + x)
    return ratio * _polynomial(ratio * ratio, _by_precision(x, _LOG1P_SINGLE, _LOG1P_DOUBLE))


@inlined
def mills_ratio(z: Real) -> Real:
    """Φ(−z) / φ(z) for z ≥ 0, accurate wherever φ(z) is not negligible."""
    u = like(z, 4) / (like(z, 4) + z)
    return u * _polynomial(u, _by_precision(z, _MILLS_SINGLE, _MILLS_DOUBLE))


@inlined
def clip(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


@inlined
def log_gamma(x: float) -> float:
    """ln Γ(x) for x > 0: Stirling's series at x + 10, and the recurrence back."""
    y = np.float64(x) + 10
    series = _polynomial(1 / (y * y), (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)) / y
    return (y - 0.5) * log(y) - y + math.log(2 * math.pi) / 2 + series - log(_rising(x)[0])


@inlined
def digamma(x: float) -> float:
    """ψ(x) for x > 0, likewise."""
    y = np.float64(x) + 10
    square, (product, slope) = 1 / (y * y), _rising(x)
    series = square * _polynomial(square, (1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12))
    return log(y) - 0.5 / y - series - slope / product


@inlined
def _rising(x: float) -> tuple[float, float]:
    """x (x + 1) … (x + 9), and its derivative. The factors pair off as x (x + 9) + k (9 − k)."""
    pair = np.float64(x) * (np.float64(x) + 9)
    product = pair * _polynomial(pair, (1.0, 60.0, 1308.0, 12176.0, 40320.0))
    return product, (2 * np.float64(x) + 9) * _polynomial(
        pair, (5.0, 240.0, 3924.0, 24352.0, 40320.0)
    )
