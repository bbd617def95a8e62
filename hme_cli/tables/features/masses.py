"""What a target's values say of the point masses on the ends of its range."""

import numpy as np

from hme_cli.families import Family
from hme_cli.families.limits import is_count, natural_limits
from hme_cli.model.schema import Dataset

PILE_ROWS, PILE_SHARE = 5, 0.01  # a point mass has at least these
PILE_HEIGHT, NEIGHBOURS = 4, 8  # and so many times the rows of each of the nearest values
LIMIT_ROWS, LIMIT_HEIGHT = 3, 2  # enough on a natural limit, such as 0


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
    if len(values) <= (0 if family else NEIGHBOURS):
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
