"""The polynomials that stand in for libm and SciPy in the compiled code."""

import numba
import numpy as np
import pytest
from scipy import special

from hme_cli.inference.compiled import elementary


def applied(function, values):
    """These functions can only be called from compiled code."""
    call = numba.njit(lambda value: function(value))
    return np.array([call(value) for value in values])


@pytest.mark.parametrize(
    ("real", "relative", "negligible"), [(np.float32, 3e-6, 1e-10), (np.float64, 1e-13, 1e-40)]
)
def test_exp(real, relative, negligible):
    x = -np.concatenate([[0, np.inf], np.geomspace(1e-9, 1e30, 400), np.linspace(0, 120, 999)])
    x = x.astype(real)
    np.testing.assert_allclose(
        applied(elementary.exp, x), np.exp(x.astype(float)), relative, negligible
    )


def test_log():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 500), 1 + np.geomspace(1e-15, 3, 500)])
    np.testing.assert_allclose(applied(elementary.log, x), np.log(x), rtol=1e-14)


@pytest.mark.parametrize(("real", "tolerance"), [(np.float32, 1e-6), (np.float64, 1e-11)])
def test_mills_ratio_gives_the_normal_tail(real, tolerance):
    z = np.linspace(0, 40, 2000).astype(real)
    density = np.exp(-(z.astype(float) ** 2) / 2) / np.sqrt(2 * np.pi)
    tail = applied(elementary.mills_ratio, z) * density
    np.testing.assert_allclose(tail, special.ndtr(-z.astype(float)), rtol=0, atol=tolerance)


def test_log_gamma():
    x = np.geomspace(1e-18, 1e15, 1000)
    np.testing.assert_allclose(applied(elementary.log_gamma, x), special.gammaln(x), 1e-13, 1e-13)


def test_digamma():
    x = np.geomspace(1e-6, 1e9, 1000)
    np.testing.assert_allclose(applied(elementary.digamma, x), special.digamma(x), 1e-13, 1e-13)
