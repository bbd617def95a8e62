"""Tables whose target follows a known family, in two regimes."""

import numpy as np
from scipy.special import expit

LAWS = {
    "gaussian": lambda rng, mean: mean + rng.normal(0, 0.4, len(mean)),
    "student": lambda rng, mean: mean + 0.3 * rng.standard_t(2.5, len(mean)),
    "lognormal": lambda rng, mean: np.exp(mean + rng.normal(0, 0.6, len(mean))),
    "logitnormal": lambda rng, mean: expit(1.5 * mean + rng.normal(0, 0.8, len(mean))),
    "poisson": lambda rng, mean: rng.poisson(np.exp(mean + 0.5)),
    "negbin": lambda rng, mean: rng.negative_binomial(1.5, 1.5 / (1.5 + np.exp(mean + 1.5))),
}


def simulate(family, seed=0, rows=600):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-1.5, 1.5, (2, rows))
    mean = np.where(a > 0, 0.5 + 0.8 * b, -0.5 - 0.5 * b)
    return {"a": a, "b": b, "y": LAWS[family](rng, mean)}
