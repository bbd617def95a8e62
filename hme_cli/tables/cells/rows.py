"""Some rows of a table, as parsed columns that know where in the file each cell was."""

import re
import shlex
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from hme_cli.errors import InputError
from hme_cli.limits import MAX_CELL_BYTES, MAX_MAGNITUDE
from hme_cli.messages import listing, shortened
from hme_cli.model.arrays import Flags, Floats, Integers
from hme_cli.tables.cells import spelling
from hme_cli.tables.cells.spelling import is_number
from hme_cli.tables.table import UNDECODABLE, Table, oversized, undecodable


class TableColumn(NamedTuple):
    values: Floats  # NaN where a cell is missing or is not a number
    text: pl.Series | None  # null where missing; None if `values` tells all that is needed
    markers: frozenset[str] = frozenset()  # the usual ones, such as NA, that were taken as missing

    def labels(self) -> pl.Series:
        if self.text is not None:
            return self.text
        return pl.Series(self.values, nan_to_null=True).cast(pl.String).str.strip_suffix(".0")

    def non_numbers(self) -> Flags:
        """Which cells are neither numbers nor missing."""
        if self.text is None:
            return np.zeros(len(self.values), bool)
        is_gap = self.text.str.to_lowercase().is_in(spelling.PLACEHOLDERS)
        is_gap |= self.text.is_in(spelling.MISSING)
        return np.isnan(self.values) & ~is_gap.fill_null(True).to_numpy()

    def where(self, chosen: Flags) -> "TableColumn":
        text = None if self.text is None else self.text.filter(pl.Series(chosen))
        return TableColumn(self.values[chosen], text, self.markers)

    @classmethod
    def joined(cls, parts: Sequence["TableColumn"]) -> "TableColumn":
        values = np.concatenate([part.values for part in parts])
        markers = frozenset(marker for part in parts for marker in part.markers)
        if all(part.text is None for part in parts):
            return cls(values, None, markers)
        return cls(values, pl.concat([part.labels() for part in parts]), markers)


class TableRows(NamedTuple):
    table: Table
    lines: Integers
    columns: dict[str, TableColumn]
    weights: Floats | None = None  # the file's own

    @classmethod
    def joined(cls, parts: Sequence["TableRows"]) -> "TableRows":
        """Empties the parts as it goes, so that only one column is held twice."""
        columns = {
            name: TableColumn.joined([part.columns.pop(name) for part in parts])
            for name in list(parts[0].columns)
        }
        lines = np.concatenate([part.lines for part in parts])
        weights = [part.weights for part in parts if part.weights is not None]
        return cls(parts[0].table, lines, columns, np.concatenate(weights) if weights else None)

    def where(self, chosen: Flags) -> "TableRows":
        if chosen.all():
            return self
        columns = {name: column.where(chosen) for name, column in self.columns.items()}
        weights = None if self.weights is None else self.weights[chosen]
        return TableRows(self.table, self.lines[chosen], columns, weights)

    def place(self, row: int) -> str:
        return f"{self.table.source}, {self.table.unit} {self.lines[row]}"

    def labels(self, name: str) -> pl.Series:
        """The text of a column that is to be used, and so must be sound."""
        return sound_text(self.columns[name].labels(), self.place)

    def marker_advice(self, *names: str) -> str:
        """A sentence to append, if these columns of labels may have lost one such as NA."""
        marked = [name for name in names if self.columns[name].markers]
        markers = sorted({marker for name in marked for marker in self.columns[name].markers})
        if not markers:
            return ""
        flags = " ".join(f"--not-missing {shlex.quote(marker)}" for marker in markers)
        return (
            f" Took {listing(markers)} in {listing(marked)} as missing; "
            f"to keep such a category, use {flags}."
        )

    def numbers(self, name: str, advice: str = "") -> Floats:
        """A column that must hold only finite numbers, with NaN where one is missing."""
        column = self.columns[name]
        if (wrong := np.flatnonzero(column.non_numbers())).size:
            cell = self.labels(name)[int(wrong[0])]
            others = f" (nor are {wrong.size - 1:,} later cells)" if wrong.size > 2 else ""
            raise InputError(
                f"{self.place(wrong[0])}: {shortened(cell)!r} in column {name!r} is not a number"
                f"{others}. {_remedy(cell, name, advice)}"
            )
        if (wrong := np.flatnonzero(np.abs(column.values) > MAX_MAGNITUDE)).size:
            value = column.values[wrong[0]]
            fault = "infinite" if np.isinf(value) else f"beyond the limit of {MAX_MAGNITUDE:g}"
            raise InputError(
                f"{self.place(wrong[0])}: {value:g} in column {name!r} is {fault}. "
                f"Correct it, or declare it missing with --missing={value:g}."
            )
        return column.values


def sound_text(text: pl.Series, place: Callable[[int], str]) -> pl.Series:
    """Faults in text are refused here, and not as it is read, since a column may go unused."""
    if (wrong := (text.str.len_bytes() > MAX_CELL_BYTES).arg_true()).len():
        raise oversized(place(wrong[0]))
    if (wrong := text.str.contains(UNDECODABLE, literal=True).arg_true()).len():
        raise undecodable(place(wrong[0]), "utf-8")
    return text


def _remedy(cell: str, name: str, advice: str) -> str:
    if cell == name:
        return "The header seems to be repeated here: remove the line."
    if is_number(cell):
        return "It has the other decimal mark. Use one throughout; --decimal says which."
    if re.match(r"\d{1,4}([-/.])\d\d?\1\d", cell):
        advice += (
            " Dates count as numbers if the column is in --inputs. Each must exist, and have its "
            "day and month in the order that the training rows have; 2024-01-31 always works."
        )
    return f"Correct it, or declare it missing with --missing (data.missing_values).{advice}"
