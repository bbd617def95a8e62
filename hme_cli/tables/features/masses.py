"""What a target's values say of its range, and of the point masses on its ends."""

import numpy as np

from hme_cli.families import Family
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset

PILE_ROWS, PILE_SHARE = 5, 0.01  # a point mass has at least these
PILE_HEIGHT, NEIGHBOURS = 4, 8  # and so many times the rows of each of the nearest values
LIMIT_ROWS, LIMIT_HEIGHT = 3, 2  # enough on a natural limit, such as 0
SMALL_COUNT = 30  # whole numbers with no higher median are surely counts
PERCENTAGE = 80  # a target that stays below this is not taken to be capped at 100


def is_count(data: Dataset, most: float = SMALL_COUNT) -> bool:
    t = data.t
    return bool((t >= 0).all() and (t % 1 == 0).all() and np.median(t[t > 0]) <= most)


def natural_limits(data: Dataset) -> tuple[Floats, Floats]:
    """(targets,) each: what the values seem unable to go beyond. They may be infinite."""
    least, most = data.t.min(axis=0), data.t.max(axis=0)
    high = np.select([most <= 1, (most > PERCENTAGE) & (most <= 100)], [1.0, 100.0], np.inf)
    high[(least < 0) | is_count(data) | (data.sizes is not None)] = np.inf
    return np.where(least >= 0, 0.0, -np.inf), high


def find_masses(data: Dataset, family: Family | None = None) -> tuple[float, ...]:
    """The ends of the range that hold far more rows than the values beside them.

    Small counts have none: an expert with a low rate accounts for their zeros. A named `family`
    gets only those on its own limits, which it could not otherwise give.
    """
    if data.t.shape[1] > 1 or (family is None and is_count(data)):
        return ()
    exact = slice(None) if data.censored is None else data.censored == 0
    values, which = np.unique(data.t[exact, 0], return_inverse=True)
    rows = np.bincount(which, data.weights[exact]) / min(1.0, data.weights.min())
    if family is None and len(values) <= NEIGHBOURS:
        return ()
    limits = _own_limits(family, data) if family else {*np.concatenate(natural_limits(data))}
    piles = set()
    for value, inward in ((values[0], rows), (values[-1], rows[::-1])):
        height = np.inf if family else inward[0] / inward[1 : 1 + NEIGHBOURS].max()
        clear = inward[0] >= max(PILE_ROWS, PILE_SHARE * rows.sum()) and height >= PILE_HEIGHT
        on_limit = value in limits and inward[0] >= LIMIT_ROWS and height >= LIMIT_HEIGHT
        if on_limit or (clear and family is None):
            piles.add(value)
    if piles & limits:  # the other limit is then one too
        piles |= limits & {values[0], values[-1]}
    return tuple(sorted(map(float, piles)))


def _own_limits(family: Family, data: Dataset) -> set[float]:
    """The values that it cannot take, although it can take the next one."""
    impossible = family.impossible(data)
    if impossible.all() or not impossible.any() or "point masses" not in family.takes:
        return set()
    nudged = np.nextafter(data.t, np.median(data.t[~impossible]))
    return {*data.t[impossible & ~family.impossible(data._replace(t=nudged))]}
