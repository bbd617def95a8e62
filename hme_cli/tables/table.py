"""What every format's reader gives: named columns, whose cells arrive in chunks of rows."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from hme_cli.config.data import DataSettings
from hme_cli.errors import InputError
from hme_cli.limits import MAX_CELL_BYTES, MAX_COLUMNS
from hme_cli.model.arrays import Flags, Floats, Integers
from hme_cli.tables.names import PADDING, tidy

Notify = Callable[[str], None]
CHUNK_CELLS = 2**20  # for the readers that choose how many rows to take at a time
UNDECODABLE = "\ufdd0"  # a noncharacter, which stands in a cell for bytes that are not UTF-8


class Request(NamedTuple):
    """How to read a table. The `wanted` column names help to find its header or its sheet."""

    source: str  # its name in messages
    options: DataSettings
    wanted: Sequence[str]
    notify: Notify


class Chunk(NamedTuple):
    cells: pl.DataFrame  # columns of text or numbers, by position; null where a cell is empty
    lines: Integers  # where each row is in the file, from 1
    weights: Floats | None = None  # of the rows, in a format that has such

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
        weights = None if self.weights is None else self.weights[start:stop]
        return Chunk(self.cells[start:stop], self.lines[start:stop], weights)

    def where(self, chosen: Flags) -> "Chunk":
        if chosen.all():
            return self
        weights = None if self.weights is None else self.weights[chosen]
        return Chunk(self.cells.filter(pl.Series(chosen)), self.lines[chosen], weights)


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
    typed: bool = False  # every row is data, even an empty one, and the format says what is missing
    value_labels: Mapping[int, dict[float, str]] = field(default_factory=dict)  # by position
    date_patterns: Mapping[int, str] = field(default_factory=dict)  # as in `cells/dates.py`

    def __post_init__(self) -> None:
        check_width(self.source, len(self.titles))
        self.titles = [tidy(title) for title in self.titles]
        self.names = self._names()
        self.positions = _Positions(self.source, self.names)

    @property
    def has_header(self) -> bool:
        return any(self.titles)

    def _names(self) -> list[str]:
        """Each column's title, or failing that its position from 1."""
        titles = set(self.titles)
        return [
            title or (f"column {number}" if str(number) in titles else str(number))
            for number, title in enumerate(self.titles, 1)
        ]

    def text(self, chunk: Chunk, position: int) -> pl.Series:
        """A column's cells as trimmed text, with their labels if the file has any."""
        cells = chunk.cells.to_series(position)
        text = cells.cast(pl.String).str.strip_chars(PADDING)
        if labels := self.value_labels.get(position):
            codes = cells.cast(pl.Float64)
            labelled = codes.replace_strict(labels, default=None, return_dtype=pl.String)
            return labelled.zip_with(labelled.is_not_null(), text)
        return text


class _Positions(dict[str, int]):
    """Each column's position by its name. A duplicate name is refused only if it is looked up."""

    def __init__(self, source: str, names: Sequence[str]) -> None:
        counts = Counter(names)
        super().__init__((name, at) for at, name in enumerate(names) if counts[name] == 1)
        self.source, self.names = source, names

    def __missing__(self, name: str) -> int:
        first, second, *_ = (n for n, other in enumerate(self.names, 1) if other == name)
        raise InputError(
            f"{self.source}: duplicate column name {name!r}, in columns {first} and {second}. "
            "Rename or remove one, or --exclude both."
        )


def oversized(place: str) -> InputError:
    return InputError(
        f"{place}: a cell exceeds the limit of {MAX_CELL_BYTES:,} bytes. "
        "Shorten it, or look for a quote that is not closed."
    )


def undecodable(place: str, encoding: str) -> InputError:
    return InputError(
        f"{place}: the text is not valid {encoding}. "
        "Save the file as UTF-8, or name its encoding with --encoding."
    )


def check_width(source: str, width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"{source} has {width:,} columns; the limit is {MAX_COLUMNS:,}.")
