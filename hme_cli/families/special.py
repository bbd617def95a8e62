"""The functions that a `Family.likelihood` may call. Each has a compiled twin of its name."""

from typing import Any

import numpy as np


def exp(x: Any) -> Any:
    return np.exp(x)


def clip(x: Any, low: float, high: float) -> Any:
    return np.clip(x, low, high)


def log_gamma(x: Any) -> Any:
    from scipy.special import gammaln

    return gammaln(x)


def digamma(x: Any) -> Any:
    from scipy import special

    return special.digamma(x)
