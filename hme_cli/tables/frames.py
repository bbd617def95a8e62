"""Makes a table of a data frame, whose columns already have types."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl

from hme_cli.errors import InputError
from hme_cli.tables.table import CHUNK_CELLS, Chunk, Table

_FAILURES = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
# pandas counts periods from 1970. Each frequency, as a unit of NumPy's and how many of those.
_PERIODS = {"Y": ("M", 12), "A": ("M", 12), "Q": ("M", 3), "M": ("M", 1), "W": ("D", 7)}
_PERIODS |= {"D": ("D", 1), "h": ("s", 3600), "min": ("s", 60), "s": ("s", 1)}


def frame_table(
    frame: pl.LazyFrame, source: str, form: str, categories: Collection[str] = ()
) -> Table:
    """`categories` names the columns that are such although their type does not say so."""
    with readable(source, form):
        types = frame.collect_schema()
    nominal = frozenset(
        position
        for position, (name, dtype) in enumerate(types.items())
        if isinstance(dtype, pl.Categorical | pl.Enum) or name in categories
    )
    chunks = _chunks(frame, len(types), source, form)
    names = types.names()
    return Table(source, form, names, chunks, unit="row", decimal=".", nominal=nominal, typed=True)


def _chunks(frame: pl.LazyFrame, width: int, source: str, form: str) -> Iterator[Chunk]:
    start, rows = 0, 4 * CHUNK_CELLS // max(width, 1)
    with readable(source, form):
        while (part := frame.slice(start, rows).collect()).height:
            cells = {str(position): plain(column) for position, column in enumerate(part)}
            yield Chunk(pl.DataFrame(cells), np.arange(part.height) + start + 1)
            start += part.height


def plain(column: pl.Series) -> pl.Series:
    """The column as numbers or as text, whatever its type: it may well be one that goes unused."""
    dtype: Any = column.dtype
    if hasattr(dtype, "ext_name"):
        stored = column.ext.storage()
        is_period = dtype.ext_name() == "pandas.period"
        return _periods(stored, dtype.ext_metadata() or "") if is_period else plain(stored)
    if dtype.is_numeric():
        return column
    if isinstance(dtype, pl.Datetime) and re.match(r"[-+]\d", dtype.time_zone or ""):
        column = column.to_physical().cast(pl.Datetime(dtype.time_unit, "UTC"))
    try:
        if dtype.is_nested() or dtype in (pl.Binary, pl.Duration, pl.Object):
            cells = [None if cell is None else str(cell) for cell in column.to_list()]
            return pl.Series(cells, dtype=pl.String)
        return column.cast(pl.String)
    except (*_FAILURES, ArithmeticError, ValueError, LookupError):
        return pl.repeat(f"<{dtype}>", len(column), eager=True)


def _periods(counts: pl.Series, metadata: str) -> pl.Series:
    """As dates within them."""
    frequency = re.search(r'"freq": "([A-Za-z]+)', metadata)
    if not frequency or frequency[1] not in _PERIODS:
        return "period " + counts.cast(pl.String)
    unit, length = _PERIODS[frequency[1]]
    weeks_early = 7 * (frequency[1] == "W")  # the week of 1 January 1970 is number 1
    times = (length * counts.fill_null(0).to_numpy() - weeks_early).astype(f"datetime64[{unit}]")
    text = pl.Series(np.datetime_as_string(times, "s" if unit == "s" else "D"))
    return text.set(counts.is_null(), None)


@contextmanager
def readable(source: str, form: str) -> Iterator[None]:
    try:
        yield
    except (*_FAILURES, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"{source} is damaged or truncated {form}: {reason}. Save it again, or as CSV."
        ) from None
