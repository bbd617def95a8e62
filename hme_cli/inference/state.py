"""A fit in progress, and its outcome. Importing this does not load Numba."""

import math
from typing import NamedTuple

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Levels, Posterior, Tree
from hme_cli.model.topology import Topology

NOTHING = np.empty((0, 0))  # in the place of an array that is not wanted


class NumericalFailure(ArithmeticError):
    """One start went wrong. The others need not."""


class Fit(NamedTuple):
    """All that is needed to carry on, so a fit can be paused, sent elsewhere or stored."""

    posterior: Posterior
    branch: Floats  # (gates, rows): the paper's q(Z); empty under `tight`, which derives its own
    iterations: int = 0
    trace: Floats = np.empty(0)  # the bound after each iteration on the present rows
    float32: bool = True  # has yet to stall once; until then, a large table is fitted in float32
    converged: bool = False
    skip_annealing: bool = False  # exempt from annealing, which would undo a warm start

    @property
    def bound(self) -> float:
        """The last that was traced. It is good enough to compare fits by, but not to report."""
        return self.trace[-1] if len(self.trace) and np.isfinite(self.trace[-1]) else -np.inf


class Outcome(NamedTuple):
    """Where a task ended. The `fit` and its `shares` are dropped once they are of no more use."""

    topology: Topology
    bound: float  # accurate, in float64, on all rows; −∞ after a numerical failure
    iterations: int = 0
    converged: bool = False
    fit: Fit | None = None
    shares: Floats | None = None
    memberships: Floats | None = None  # as in a `Tree`
    gain: float = 0.0  # in the last third of its iterations
    levels: Levels | None = None

    @property
    def failed(self) -> bool:
        return self.bound == -math.inf

    def without_fit(self) -> "Outcome":
        return self._replace(fit=None, shares=None, memberships=None, levels=None)

    def tree(self, weight: float) -> Tree:
        assert self.fit and self.shares is not None
        fields = self.fit.posterior, weight, self.bound, self.shares, self.memberships
        return Tree(*fields, levels=self.levels)
