"""What every format's reader gives: named columns, whose cells arrive in chunks of rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from hme_cli.config.data import DataSettings
from hme_cli.errors import InputError
from hme_cli.limits import MAX_COLUMNS
from hme_cli.model.arrays import Flags, Integers
from hme_cli.tables.names import tidy

Notify = Callable[[str], None]
CHUNK_CELLS = 2**20  # for the readers that choose how many rows to take at a time


class Request(NamedTuple):
    """How to read a table. The `wanted` column names help to find its header or its sheet."""

    source: str  # its name in messages
    options: DataSettings
    wanted: Sequence[str]
    notify: Notify


class Chunk(NamedTuple):
    cells: pl.DataFrame  # columns of text or numbers, by position; null where a cell is empty
    lines: Integers  # where each row is in the file, from 1

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[str | None]], lines: Sequence[int]) -> "Chunk":
        columns = enumerate(zip(*rows, strict=True))
        cells = {str(position): pl.Series(column, dtype=pl.String) for position, column in columns}
        return cls(pl.DataFrame(cells), np.array(lines))

    def empty_rows(self) -> Flags:
        if any(column.null_count() == 0 for column in self.cells):
            return np.zeros(len(self.lines), bool)
        return self.cells.select(pl.all_horizontal(pl.all().is_null())).to_series().to_numpy()

    def part(self, start: int, stop: int) -> "Chunk":
        return Chunk(self.cells[start:stop], self.lines[start:stop])

    def where(self, chosen: Flags) -> "Chunk":
        if chosen.all():
            return self
        return Chunk(self.cells.filter(pl.Series(chosen)), self.lines[chosen])


@dataclass
class Table:
    source: str
    form: str  # such as "comma-separated text"
    titles: Sequence[str]  # the header's cells; empty strings where it has none
    chunks: Iterator[Chunk]
    unit: str = "line"  # what `Chunk.lines` counts
    delimiter: str | None = None
    decimal: str | None = None  # the decimal mark, if the format fixes it
    nominal: frozenset[int] = frozenset()  # the columns that the file declares to be categories
    typed: bool = False  # a data frame or Parquet, in which every row is data, even an empty one

    def __post_init__(self) -> None:
        check_width(self.source, len(self.titles))
        self.titles = [tidy(title) for title in self.titles]
        self.names = self._names()
        self.positions = {name: position for position, name in enumerate(self.names)}

    @property
    def has_header(self) -> bool:
        return any(self.titles)

    def _names(self) -> list[str]:
        """Each column's title, or failing that its position from 1."""
        seen: dict[str, int] = {}
        for number, title in enumerate(self.titles, 1):
            if title and seen.setdefault(title, number) != number:
                raise InputError(
                    f"{self.source}: duplicate column name {title!r}, in columns {seen[title]} "
                    f"and {number}. Rename or remove one."
                )
        return [
            title or (f"column {number}" if str(number) in seen else str(number))
            for number, title in enumerate(self.titles, 1)
        ]


def check_width(source: str, width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"{source} has {width:,} columns; the limit is {MAX_COLUMNS:,}.")
