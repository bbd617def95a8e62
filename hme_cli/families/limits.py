"""What a target's values say of its range."""

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset

SMALL_COUNT = 30  # whole numbers with no higher median are surely counts
PERCENTAGE = 80  # a target that stays below this is not taken to be capped at 100


def is_count(data: Dataset, most: float = SMALL_COUNT) -> bool:
    t = data.t
    return bool((t >= 0).all() and (t % 1 == 0).all() and t.any() and np.median(t[t > 0]) <= most)


def is_binary(data: Dataset) -> bool:
    """Whether each row is one trial: a 0 or a 1, with nothing else known of it."""
    alone = data.t.shape[1] == 1 and data.sizes is None and data.censored is None
    return alone and bool(np.isin(data.t, (0, 1)).all())


def natural_limits(data: Dataset) -> tuple[Floats, Floats]:
    """(targets,) each: what the values seem unable to go beyond. They may be infinite."""
    least, most = data.t.min(axis=0), data.t.max(axis=0)
    if data.censored is not None:  # a range that runs on from a limit says that it is none
        ends = np.inf if data.upper is None else data.upper
        most = np.maximum(most, np.where(data.censored > 0, ends, -np.inf).max())
        least -= (data.t[data.censored < 0] <= 0).any()
    high = np.select([most <= 1, (most > PERCENTAGE) & (most <= 100)], [1.0, 100.0], np.inf)
    high[(least < 0) | is_count(data) | (data.sizes is not None)] = np.inf
    return np.where(least >= 0, 0.0, -np.inf), high
