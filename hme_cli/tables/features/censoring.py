"""Targets known only to lie within a range: the columns `censored`, `event` and `upper`."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from hme_cli.errors import InputError
from hme_cli.messages import counted
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema
from hme_cli.tables.cells.rows import TableRows
from hme_cli.tables.features.companions import require

_CENSORED_RULE = (
    "It must be 1 if the true target is above the recorded one, -1 if it is below, "
    "and 0 if the target was observed."
)
_EVENT_RULE = (
    "It must be 1 if the target was observed, and 0 if the true one is above it. "
    "If the column holds 1 and 2, subtract 1."
)
_EVENT_NAME = re.compile("(?i)status|event|observed|dea(d|th)|died|fail|relapse|delta|uncensored")


class Brackets(NamedTuple):
    """As in a `Dataset`. With two open ends, `t` is NaN."""

    t: Floats  # (rows,): the lower end, or the upper if that alone is known
    censored: Floats
    upper: Floats

    @property
    def middles(self) -> Floats:
        return np.where(self.upper < np.inf, (self.t + self.upper) / 2, self.t)


def read_brackets(rows: TableRows, target: str, upper: str) -> Brackets:
    """A blank or an infinity is an open end, and equal ends are an exact value."""
    low, high = _ends(rows, target, -np.inf), _ends(rows, upper, np.inf)
    require(rows, upper, high, low <= high, "upper end", f"It cannot be below {target!r}.")
    t = np.where(low > -np.inf, low, np.where(high < np.inf, high, np.nan))
    sides = np.select([np.isnan(t) | (low == high), low > -np.inf], [0.0, 1.0], -1.0)
    return Brackets(t, sides, np.where(sides > 0, high, np.inf))


def _ends(rows: TableRows, name: str, open_end: float) -> Floats:
    column = rows.columns[name]
    closed = column._replace(values=np.where(column.values == open_end, 0, column.values))
    rows._replace(columns={name: closed}).numbers(name)  # refuses whatever else is no number
    return np.where(np.isnan(column.values), open_end, column.values)


def read_ranges(rows: TableRows, schema: Schema, t: Floats) -> tuple[Floats | None, Floats | None]:
    """The `censored` and `upper` of a `Dataset`. A row without its target needs no mark."""
    name = schema.censoring
    if name is None or name not in rows.columns:
        return None, None
    if schema.upper:
        return read_brackets(rows, schema.targets[0].column, name)[1:]
    known, sides = ~np.isnan(t.sum(axis=1)), np.zeros(len(t))
    marks = _marks(rows := rows.where(known), name)
    if schema.event:
        require(rows, name, marks, np.isin(marks, (0, 1)), "event", _EVENT_RULE)
    else:
        require(rows, name, marks, np.isin(marks, (-1, 0, 1)), "censoring", _CENSORED_RULE)
    sides[known] = 1 - marks if schema.event else marks + 0.0
    return sides, None


def _marks(rows: TableRows, name: str) -> Floats:
    """TRUE and FALSE stand for 1 and 0."""
    words = rows.columns[name].text
    if words is not None and words.str.contains("(?i)^(true|false)$").all():
        return (words.str.to_lowercase() == "true").cast(pl.Float64).to_numpy()
    return rows.numbers(name)


def check_ranges(source: str, schema: Schema, data: Dataset) -> None:
    """Refuse rows that together say nothing of how far the target reaches."""
    if data.censored is None or not data.censored.all():
        return
    if schema.upper is None:
        other = " If it marks the observed rows, use --event." if schema.censored else ""
        raise InputError(
            f"{source}: column {schema.censoring!r} marks every row as censored. "
            f"It must be {int(bool(schema.event))} where the target was observed.{other}"
        )
    if data.upper is not None and np.isinf(data.upper).all() and not np.ptp(data.censored):
        raise InputError(
            f"{source}: every range from {schema.targets[0].column!r} to {schema.upper!r} is open "
            "at the same end. Where the target was observed, give both columns its value."
        )


def describe_ranges(schema: Schema, data: Dataset) -> Iterator[str]:
    if data.censored is None:
        return
    between = 0 if data.upper is None else int(np.isfinite(data.upper).sum())
    above, below = (int((data.censored == side).sum()) for side in (1, -1))
    where = f"between the two in {counted(between, 'row')}, " if schema.upper else ""
    yield (
        f"Censoring {schema.censoring!r}: the true target is {where}above the recorded one in "
        f"{counted(above - between, 'row')}, and below it in {below:,}"
    )


def reversed_marks(schema: Schema, data: Dataset) -> Iterator[str]:
    """R and lifelines mark the observed rows, which are usually most, and the earlier ones."""
    name, sides = schema.censored, data.censored
    if name is None or sides is None or sides.min() < 0 or not np.ptp(sides):
        return
    marked, share = sides > 0, np.average(sides, weights=data.weights)
    earlier = np.median(data.t[marked]) <= np.median(data.t[~marked])
    if _EVENT_NAME.search(name) or (share > 0.5 and earlier and "censor" not in name.lower()):
        yield (
            f"Column {name!r} looks like an event column, but --censored takes its 1s, in "
            f"{share:.0%} of the rows, as censored. If 1 means that the event was observed, as in "
            "R's Surv and lifelines, give it as --event (data.event) instead."
        )
