"""Some rows of a table, as parsed columns that know where in the file each cell was."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from hme_cli.errors import InputError
from hme_cli.limits import MAX_CELL_BYTES, MAX_MAGNITUDE
from hme_cli.messages import shortened
from hme_cli.model.arrays import Flags, Floats, Integers
from hme_cli.tables.cells import spelling
from hme_cli.tables.cells.spelling import is_number
from hme_cli.tables.table import UNDECODABLE, Table, oversized, undecodable


class TableColumn(NamedTuple):
    values: Floats  # NaN where a cell is missing or is not a number
    text: pl.Series | None  # null where missing; None if `values` tells all that is needed

    def labels(self) -> pl.Series:
        if self.text is not None:
            return self.text
        return pl.Series(self.values, nan_to_null=True).cast(pl.String).str.strip_suffix(".0")

    def non_numbers(self) -> Flags:
        """Which cells are neither numbers nor missing."""
        if self.text is None:
            return np.zeros(len(self.values), bool)
        is_text = ~self.text.str.to_lowercase().is_in(spelling.PLACEHOLDERS)
        return np.isnan(self.values) & is_text.fill_null(False).to_numpy()

    def where(self, chosen: Flags) -> "TableColumn":
        text = None if self.text is None else self.text.filter(pl.Series(chosen))
        return TableColumn(self.values[chosen], text)

    @classmethod
    def joined(cls, parts: Sequence["TableColumn"]) -> "TableColumn":
        values = np.concatenate([part.values for part in parts])
        if all(part.text is None for part in parts):
            return cls(values, None)
        return cls(values, pl.concat([part.labels() for part in parts]))


class TableRows(NamedTuple):
    table: Table
    lines: Integers
    columns: dict[str, TableColumn]

    @classmethod
    def joined(cls, parts: Sequence["TableRows"]) -> "TableRows":
        """Empties the parts as it goes, so that only one column is held twice."""
        columns = {
            name: TableColumn.joined([part.columns.pop(name) for part in parts])
            for name in list(parts[0].columns)
        }
        return cls(parts[0].table, np.concatenate([part.lines for part in parts]), columns)

    def where(self, chosen: Flags) -> "TableRows":
        if chosen.all():
            return self
        columns = {name: column.where(chosen) for name, column in self.columns.items()}
        return TableRows(self.table, self.lines[chosen], columns)

    def place(self, row: int) -> str:
        return f"{self.table.source}, {self.table.unit} {self.lines[row]}"

    def labels(self, name: str) -> pl.Series:
        """The text of a column that is to be used, and so must be sound."""
        return sound_text(self.columns[name].labels(), self.place)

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
    return f"Correct it, or declare it missing with --missing (data.missing_values).{advice}"
