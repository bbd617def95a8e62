"""Reads the inputs that hold dates as days since 1970, and those that hold durations as seconds."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np
import polars as pl

from hme_cli.errors import InputError
from hme_cli.model.arrays import Floats
from hme_cli.model.cycles import DAY
from hme_cli.model.schema import DATES, DURATIONS
from hme_cli.tables.cells.dates import as_dates, as_days, date_order, digits_as_dates, iso_date
from hme_cli.tables.cells.durations import are_plainly_durations, as_seconds, duration_notation
from hme_cli.tables.cells.rows import TableColumn, TableRows
from hme_cli.tables.table import Notify

_SAMPLE = 1000  # different cells, by which a column is judged
_MOST = 0.8  # of them


def find_times(
    rows: TableRows, names: Iterable[str], cyclic: Collection[str], notify: Notify
) -> dict[str, str]:
    """The notation of those columns that hold times. A term says that the `cyclic` ones do."""
    notations = {}
    for name in names:
        column = rows.columns[name]
        words = _words(column)
        if words.is_null().all():
            if name in cyclic and digits_as_dates(column.values).is_not_null().any():
                notations[name] = "y-m-d"
            continue
        filled = column.labels().filter(column.non_numbers() | ~np.isnan(column.values))
        sample = filled.unique(maintain_order=True).head(_SAMPLE)
        dates = as_dates(sample, "d/m/y")
        if dates.is_not_null().sum() >= _MOST * len(sample):
            if order := date_order(words):
                notations[name] = order
            elif name in cyclic:
                raise InputError(_ambiguous(rows, name, words))
            else:
                notify(f"{_ambiguous(rows, name, words)} As it is, each date is a category.")
        elif np.isfinite(as_seconds(sample, "h:mm")).mean() >= _MOST and (
            name in cyclic or are_plainly_durations(sample)
        ):
            notations[name] = duration_notation(words)
    return notations


class TimeReader:
    """Reads batch after batch. A cell that is no time is left for `TableRows.numbers` to refuse.

    A model of the first release has no notations, and so a number without one may be an ISO date.
    """

    def __init__(self, notations: Mapping[str, str], notify: Notify) -> None:
        self.notations, self.notify = dict(notations), notify
        self.noted: set[str] = set()
        self.doubted: set[str] = set()

    def __call__(self, rows: TableRows) -> TableRows:
        read = {name: self._read(rows, name) for name in self.notations if name in rows.columns}
        return rows._replace(columns=rows.columns | read)

    def _read(self, rows: TableRows, name: str) -> TableColumn:
        column, notation = rows.columns[name], self.notations[name]
        if column.text is None and not notation:
            return column
        words = _words(column)
        if notation in DURATIONS:
            if notation == "h:mm:ss":  # training had no pair to go by
                notation = self.notations[name] = duration_notation(words)
            times = as_seconds(words, notation)
        elif not notation:
            times = as_days(words)
        else:
            times = as_days(as_dates(words, self._order(rows, name, words)))
            if (digits := digits_as_dates(column.values)).is_not_null().any():
                times = np.where(np.isnan(times), as_days(digits), times)
        found = ~np.isnan(times)
        if found.any() and name not in self.noted:
            self.noted.add(name)
            self._note(rows, name, int(found.argmax()), times)
        plain = ~found & np.isfinite(column.values)
        if notation and plain.any() and name not in self.doubted:
            self.doubted.add(name)
            self._doubt(rows, name, int(plain.argmax()))
        read = column._replace(values=np.where(found, times, column.values))
        return read if read.non_numbers().any() else read._replace(text=None)

    def _order(self, rows: TableRows, name: str, words: pl.Series) -> str:
        """Training's order of day and month, or else the first that these cells show."""
        if self.notations[name] == "y-m-d":
            if not (order := date_order(words)):
                raise InputError(_ambiguous(rows, name, words))
            self.notations[name] = order
        return self.notations[name]

    def _note(self, rows: TableRows, name: str, row: int, times: Floats) -> None:
        cell, time = rows.columns[name].labels()[row], times[row]
        if self.notations[name] in DURATIONS:
            meaning = f"seconds ({time:.12g})"
        else:
            date = spelt(time, "y-m-d")
            meaning = "days since 1970" + ("" if cell[:10] == date[:10] else f" ({date})")
        self.notify(
            f"{rows.table.source}: read cells such as {cell!r} in column {name!r} as {meaning}."
        )

    def _doubt(self, rows: TableRows, name: str, row: int) -> None:
        """Of a plain number where a time was expected."""
        value, notation = rows.columns[name].values[row], self.notations[name]
        meaning, example = f"days since 1970 ({spelt(value, notation)})", "2024-01-31"
        if notation in DURATIONS:
            meaning, example = "seconds", "1:29:28"
        self.notify(
            f"{rows.place(row)}: column {name!r} holds times, so plain numbers such as "
            f"{value:.12g} were read as {meaning}. A spreadsheet counts otherwise: if that is "
            f"wrong, write them like {example}."
        )


def spelt(value: float, notation: str) -> str:
    """An input's value, for a message."""
    if notation in DATES and abs(value) < 1e13:
        return iso_date(round(value * DAY))
    return f"{value:.6g}"


def _words(column: TableColumn) -> pl.Series:
    """The cells that are neither numbers nor missing, and null for the others."""
    if column.text is None:
        return pl.repeat(None, len(column.values), dtype=pl.String, eager=True)
    return column.text.set(pl.Series(~column.non_numbers()), None)


def _ambiguous(rows: TableRows, name: str, words: pl.Series) -> str:
    row = (as_dates(words, "d/m/y") != as_dates(words, "m/d/y")).fill_null(False).arg_max() or 0
    return (
        f"{rows.place(row)}: {words[row]!r} in column {name!r} may have the day or the month "
        "first, and no other cell settles it. Write the dates like 2024-01-31."
    )
