"""Standard Student-t distribution functions with two derivatives: exact, or quick from a table."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from hme_cli.families import student_t
from hme_cli.model.arrays import Floats, Integers

# From each point's place among the degrees of freedom, and the points: F, F′ and F″.
Curves = Callable[[Integers, Floats], tuple[Floats, Floats, Floats]]

TABLE_ERROR = 5e-9  # in F, besides the rounding of single precision; more far out, if ν < 4
KNOTS = 256  # on each side of 0, equally spaced in z / (KNEE + |z|)
KNEE = 4.0
FAR = 1e4  # a table takes any point beyond this to lie here


def exact(freedom: tuple[float, ...]) -> Curves:
    degrees = np.array(freedom)
    peaks = np.exp(student_t.log_peak(degrees, np.ones((1, 1)), 1))

    def curves(which: Integers, z: Floats) -> tuple[Floats, Floats, Floats]:
        nu, z = degrees[which], z.clip(-1e100, 1e100)
        stretch = np.log1p(z * z / nu)
        density = peaks[which] * student_t.decay((nu + 1) / 2 * stretch)
        return student_t.cdf(nu, z, stretch), density, -density * (nu + 1) * z / (nu + z * z)

    return curves


@lru_cache(maxsize=1)
def tabulated(freedom: tuple[float, ...]) -> Curves:
    """Taylor's cubic about the nearest knot, in single precision."""
    places = np.arange(-KNOTS, KNOTS + 1) / KNOTS
    knots = (KNEE * places / np.maximum(1 - np.abs(places), KNEE / FAR)).astype(np.float32)
    nu, z = np.array(freedom)[:, None], knots.astype(float)
    mass, density, bend = exact(freedom)(np.arange(len(nu))[:, None], z)
    twist = -((nu + 3) * z * bend + (nu + 1) * density) / (nu + z * z)
    table = np.stack([mass, density, bend / 2, twist / 6], -1, dtype=np.float32).reshape(-1, 4)
    table[np.abs(table) < 1e-20] = 0  # arithmetic on smaller numbers would be slow

    def curves(which: Integers, z: Floats) -> tuple[Floats, Floats, Floats]:
        z = z.astype(np.float32).clip(-FAR, FAR)
        nearest = (KNOTS * z / (KNEE + np.abs(z)) + (KNOTS + 0.5)).astype(np.int32)
        z -= knots.take(nearest, mode="clip")  # a NaN has no knot, and stays NaN
        nearest += which * np.int32(len(knots))
        a, b, c, d = table.take(nearest, axis=0, mode="clip").T.copy()
        # Horner's rule thrice, in place: each round leaves one of the derivatives.
        d *= z
        c += d
        b += z * c
        a += z * b
        c += d
        b += z * c
        c += d
        return a, b, 2 * c

    return curves
