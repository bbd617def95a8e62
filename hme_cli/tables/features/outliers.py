"""Tells a wild cell, such as a slip of the keyboard, from the end of a long tail."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hme_cli.limits import MAX_MAGNITUDE
from hme_cli.model.arrays import Flags, Floats
from hme_cli.tables.cells.rows import TableColumn, TableRows
from hme_cli.tables.features.companions import Companions
from hme_cli.tables.features.scaling import quantiles

_MOST_WILD = 3  # more than this, or than 2% of the rows, are a regime of their own
_TAIL = (8, 30)  # the fewest and the most values that show how long a tail is
_LEAST_RATIO = 5
_ODDS = 8  # in nats, against a tail of that length having such a gap
_SETS_THE_SCALE = "it sets the column's scale"
_BLANKED = "it was taken as missing (--no-adapt keeps it)"
_DROPPED = "its row was left out (--family student or --no-adapt keeps it)"


class Wild(NamedTuple):
    cells: Flags
    low: float  # the range of the column's other values
    high: float


def find_wild(values: Floats, weights: Floats) -> Wild | None:
    """The few values that lie many times farther from the median than any other does.

    How many times depends on the tail. If the next distances d fall off like a power, with Hill's
    index γ = mean ln(d / least d), the ratio of the largest two exceeds r with chance r^(−1/γ).
    """
    present = ~np.isnan(values)
    known, counts = values[present], np.maximum(weights[present], 1)
    if (rows := counts.sum()) <= _TAIL[0]:
        return None
    middle = quantiles(known, counts if np.ptp(counts) else None, 0.5)
    distances = np.abs(known - middle)
    most = _MOST_WILD + _TAIL[1]
    farthest = np.argpartition(-distances, min(most, len(known) - 1))[:most]
    repeats = np.minimum(counts[farthest], most).round().astype(int)
    logs = np.log(np.sort(distances[farthest].repeat(repeats))[::-1].clip(np.finfo(float).tiny))
    logs = logs[: min(most, int(counts[distances > 0].sum()))]
    length = int(np.clip(rows // 4, *_TAIL))
    for wild in range(int(np.clip(rows // 50, 1, _MOST_WILD)), 0, -1):
        tail = logs[wild : wild + length]
        if len(tail) < _TAIL[0]:
            continue
        index = np.mean(tail[:-1] - tail[-1])
        if logs[wild - 1] - tail[0] > max(np.log(_LEAST_RATIO), _ODDS * index):
            cells = np.abs(values - middle) > 2 * np.exp(tail[0])
            others = values[present & ~cells]
            return Wild(cells, float(others.min()), float(others.max()))
    return None


class Tamed(NamedTuple):
    rows: TableRows
    weights: Floats
    wild_targets: dict[str, Wild]  # those that are still among the rows
    warnings: dict[str, str]  # by column


def tamed(
    rows: TableRows,
    weights: Floats,
    targets: Iterable[str],
    inputs: Iterable[str],
    companions: Companions,
    adapt: bool,
    robust: bool,
) -> Tamed:
    """Under `adapt`, take wild cells as missing, and so drop a row whose target is wild.

    Left in, a wild input holds its column's slope at 0. A wild target gets an expert of its own,
    which then owns every row's variance. Only `robust` experts are left to cope with one.
    """
    warnings = {}
    sized = companions.exposure or companions.trials  # which may well explain a large count
    wild = {} if sized else _wild_columns(rows, weights, targets)
    drops = adapt and not robust
    outcome = "the row is fitted, but does not set the scale" if adapt else _SETS_THE_SCALE
    for name, found in wild.items():
        warnings[name] = _warning(rows, name, found, _DROPPED if drops else outcome)
    if drops and wild:
        kept = ~np.any([found.cells for found in wild.values()], axis=0)
        rows, weights, wild = rows.where(kept), weights[kept], {}
    for name, found in _wild_columns(rows, weights, set(inputs) - set(companions)).items():
        warnings[name] = _warning(rows, name, found, _BLANKED if adapt else _SETS_THE_SCALE)
        if adapt:
            blanked = TableColumn(np.where(found.cells, np.nan, rows.columns[name].values), None)
            rows = rows._replace(columns=rows.columns | {name: blanked})
    return Tamed(rows, weights, wild if adapt else {}, warnings)


def _wild_columns(rows: TableRows, weights: Floats, names: Iterable[str]) -> dict[str, Wild]:
    """Of those columns that hold only numbers."""
    columns = {name: rows.columns[name] for name in names}
    found = {
        name: find_wild(cells.values, weights)
        for name, cells in columns.items()
        if not cells.non_numbers().any() and not (np.abs(cells.values) > MAX_MAGNITUDE).any()
    }
    return {name: wild for name, wild in found.items() if wild}


def _warning(rows: TableRows, name: str, wild: Wild, outcome: str) -> str:
    first, *more = np.flatnonzero(wild.cells).tolist()
    others = f", with {len(more)} more like it" if more else ""
    return (
        f"{rows.place(first)}: {rows.columns[name].values[first]:g} in column {name!r} is a gross "
        f"outlier{others}; the other values lie between {wild.low:g} and {wild.high:g}. "
        f"Check it: {outcome}."
    )
