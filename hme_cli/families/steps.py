"""A target that is recorded in steps: its value is a hidden one, rounded to the grid.

Rounding never reaches the end of a link's range, so a log-normal's least value is one step.
Each function takes one target's values, and leaves them as they are unless it is `in_steps`.
"""

from decimal import Decimal

import numpy as np

from hme_cli.families.components import just_below
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Target

TOLERANCE = 1e-3  # in steps: a value this near to the grid is on it


def lies_on_grid(values: Floats, target: Target) -> bool:
    places = (values - target.low) / target.step
    return bool((np.abs(places - np.rint(places)) <= TOLERANCE).all())


def rounded(hidden: Floats, target: Target) -> Floats:
    if not target.in_steps:
        return hidden
    places = np.rint((hidden - target.low) / target.step)
    values, (floor, ceiling) = _at(places, target), _link_range(target)
    places += (hidden > floor) & (values <= floor)
    places -= (hidden < ceiling) & (values >= ceiling)
    return _at(places, target)


def edge(values: Floats, target: Target, *, strictly: bool = False) -> Floats:
    """The greatest hidden value that is recorded as at most each of these, or `strictly` less."""
    if not target.in_steps:
        return just_below(values) if strictly else values
    places = np.floor((values - target.low) / target.step + (-TOLERANCE if strictly else TOLERANCE))
    own, following = _at(places, target), _at(places + 1, target)
    edges, (floor, ceiling) = own + target.step / 2, _link_range(target)
    edges = np.where((own <= floor) & (following > floor), floor, edges)
    return np.where((own < ceiling) & (following >= ceiling), np.nextafter(ceiling, 0), edges)


def tidied(values: Floats, target: Target) -> Floats:
    """Values on the grid, with no more decimals than it has: 0.3, and not 0.30000000000000004."""
    spelt = (Decimal(f"{number:.13g}") for number in (target.step, target.low))
    decimals = max(0, *(-int(number.as_tuple().exponent) for number in spelt))
    with np.errstate(over="ignore", invalid="ignore"):
        tidy = np.round(values, decimals)
    return np.where(np.isfinite(tidy), tidy, values) + 0.0  # which turns −0 into 0


def _at(places: Floats, target: Target) -> Floats:
    return tidied(target.low + target.step * places, target)


def _link_range(target: Target) -> tuple[float, float]:
    floor = -np.inf if target.link == "identity" else 0.0
    return floor, target.whole if target.link == "logit" else np.inf
