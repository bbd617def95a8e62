"""A fit in progress. Importing this does not load Numba."""

from typing import NamedTuple

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Posterior


class NumericalFailure(ArithmeticError):
    """One start went wrong. The others need not."""


class Fit(NamedTuple):
    """All that is needed to carry on, so a fit can be paused, sent elsewhere or stored."""

    posterior: Posterior
    branch: Floats  # (gates, rows): the paper's q(Z); empty under `tight`, which derives its own
    iterations: int = 0
    trace: Floats = np.empty(0)  # the bound after each iteration on the present rows
    single: bool = True  # still working in float32
    converged: bool = False
    cold: bool = False  # exempt from annealing, which would undo a warm start

    @property
    def bound(self) -> float:
        """The last that was traced. It is good enough to compare fits by, but not to report."""
        return self.trace[-1] if len(self.trace) and np.isfinite(self.trace[-1]) else -np.inf
