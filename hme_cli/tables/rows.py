"""Some rows of a table, as named columns that know where in the file each cell was."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hme_cli.errors import InputError
from hme_cli.limits import MAX_MAGNITUDE
from hme_cli.messages import shortened
from hme_cli.model.arrays import Flags, Floats, Integers
from hme_cli.tables.cells import CellReader
from hme_cli.tables.column import Column
from hme_cli.tables.spelling import is_number
from hme_cli.tables.table import Chunk, Table


class Rows(NamedTuple):
    table: Table
    lines: Integers
    columns: dict[str, Column]

    @classmethod
    def read(
        cls, chunk: Chunk, reader: CellReader, positions: Mapping[str, int], spelt: Collection[str]
    ) -> "Rows":
        """The columns at those positions. The `spelt` ones keep their text even if numeric."""
        columns = {name: reader.read(chunk, at, name in spelt) for name, at in positions.items()}
        return cls(reader.table, chunk.lines, columns)

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        """Empties the parts as it goes, so that only one column is held twice."""
        columns = {
            name: Column.joined([part.columns.pop(name) for part in parts])
            for name in list(parts[0].columns)
        }
        return cls(parts[0].table, np.concatenate([part.lines for part in parts]), columns)

    def where(self, chosen: Flags) -> "Rows":
        if chosen.all():
            return self
        columns = {name: column.where(chosen) for name, column in self.columns.items()}
        return Rows(self.table, self.lines[chosen], columns)

    def place(self, row: int) -> str:
        return f"{self.table.source}, {self.table.unit} {self.lines[row]}"

    def numbers(self, name: str, advice: str = "") -> Floats:
        """A column that must hold only finite numbers, with NaN where one is missing."""
        column = self.columns[name]
        if (wrong := np.flatnonzero(column.non_numbers())).size:
            cell = column.labels()[int(wrong[0])]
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


def _remedy(cell: str, name: str, advice: str) -> str:
    if cell == name:
        return "The header seems to be repeated here: remove the line."
    if is_number(cell):
        return "It has the other decimal mark. Use one throughout; --decimal says which."
    return f"Correct it, or declare it missing with --missing (data.missing_values).{advice}"
