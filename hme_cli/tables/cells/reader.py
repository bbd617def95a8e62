"""Turns a column's cells into numbers, where they are numbers, and marks those that are missing."""

from collections.abc import Callable, Collection, Mapping
from itertools import pairwise

import numpy as np
import polars as pl

from hme_cli.errors import InputError
from hme_cli.messages import shortened
from hme_cli.model.arrays import Floats
from hme_cli.tables.cells.dates import in_iso
from hme_cli.tables.cells.markers import Markers
from hme_cli.tables.cells.numbers import (
    EVIDENCE_ROWS,
    evident_mark,
    marked_numbers,
    parsed,
    without_notation,
)
from hme_cli.tables.cells.rows import TableColumn, TableRows
from hme_cli.tables.names import PADDING
from hme_cli.tables.table import Chunk, Notify, Table

_CHOICES = "^[0-9]{1,2}(, ?[0-9]{1,2})*$"
_AS_CATEGORIES = "use --categorical (data.categorical)"


class CellReader:
    """Reads one table's chunks, and remembers each column's decimal mark once it is known.

    The columns at the positions `dated` are in use, so a date there must have its declared form.
    """

    def __init__(
        self,
        table: Table,
        decimal: str | None,
        markers: Markers,
        notify: Notify,
        dated: Collection[int] = (),
        finds_choices: bool = False,
    ) -> None:
        self.finds_choices = finds_choices
        self.choices: dict[int, bool] = {}  # for each column that has been judged
        self.table = table
        self.dated = dated
        self.notify = notify
        self.decimal = table.decimal or decimal
        self.decimals: dict[int, str] = {}
        self.noted: set[int] = set()  # the columns whose notation has been reported
        self.markers = markers
        self.times: Callable[[TableRows], TableRows] = lambda rows: rows  # see `TimeReader`

    @property
    def found_decimal_commas(self) -> bool:
        return "," in (self.decimal, *self.decimals.values())

    def rows(self, chunk: Chunk, positions: Mapping[str, int], spelt: Collection[str]) -> TableRows:
        """The columns at those positions. The `spelt` ones keep their text even if numeric."""
        columns = {name: self.read(chunk, at, name in spelt) for name, at in positions.items()}
        return self.times(TableRows(self.table, chunk.lines, columns, chunk.weights))

    def read(self, chunk: Chunk, position: int, keep_text: bool) -> TableColumn:
        """With `keep_text` the column is known to hold labels, whatever they look like."""
        cells, markers = chunk.cells.to_series(position), self.markers
        may_be_clean = not (keep_text or markers.need_text or position in self.table.date_patterns)
        if may_be_clean and (values := self.clean(cells, position)) is not None:
            marked = markers.among_numbers(values, cells.dtype)
            return TableColumn(np.where(marked, np.nan, values), None)
        labels, text, taken = markers.among_text(self.table.text(chunk, position), position)
        if position in self.table.value_labels:
            values = cells.cast(pl.Float64).to_numpy()
        elif keep_text:
            values = parsed(text, self.decimal or ".").to_numpy()
        elif position in self.table.date_patterns:
            labels, values = self.declared_dates(text, position, chunk), None
        elif (values := self.clean(text, position)) is None:
            values = self.numbers(text, position, chunk)
        if values is None:
            values = np.full(len(text), np.nan)
        if (marked := markers.among_numbers(values, cells.dtype)).any():
            values, labels = np.where(marked, np.nan, values), labels.set(pl.Series(marked), None)
        has_words = np.isnan(values).sum() > labels.null_count()
        return TableColumn(values, labels if keep_text or has_words else None, taken)

    def declared_dates(self, text: pl.Series, position: int, chunk: Chunk) -> pl.Series:
        """The cells as ISO dates. One that is no date matters only if the column is used."""
        table, pattern = self.table, self.table.date_patterns[position]
        dates = in_iso(text, pattern)
        if position in self.dated and len(wrong := (dates.is_null() != text.is_null()).arg_true()):
            raise InputError(
                f"{table.source}, {table.unit} {chunk.lines[wrong[0]]}: "
                f"{shortened(text[wrong[0]])!r} in column {table.names[position]!r} is not a date "
                f"of the declared form, {pattern}. Correct it, or declare it with --missing."
            )
        return dates.zip_with(dates.is_not_null(), text)

    def clean(self, cells: pl.Series, position: int) -> Floats | None:
        """The usual case: every cell is empty or a plain number."""
        decimal = (self.decimal or self.decimals.get(position)) if cells.dtype == pl.String else "."
        if decimal != "." and cells.str.contains(".", literal=True).any():
            return None
        digits = cells.str.replace(",", ".", literal=True) if decimal == "," else cells
        numbers = digits.cast(pl.Float64, strict=False)
        return numbers.to_numpy() if numbers.null_count() == cells.null_count() else None

    def numbers(self, text: pl.Series, position: int, chunk: Chunk) -> Floats:
        if self.holds_choices(text, position, chunk):
            return np.full(len(text), np.nan)
        plain = without_notation(text)
        digits = plain.text if plain else text
        values = parsed(digits, self.decimal_of(position, digits, chunk)).to_numpy()
        if plain is None:
            return values
        values = values / plain.divisors
        self.note(position, text[plain.example], f"numbers ({values[plain.example]:.12g})")
        return values

    def holds_choices(self, text: pl.Series, position: int, chunk: Chunk) -> bool:
        """Whether cells such as 1,2 list the boxes that were ticked, and are not 1.2."""
        if position in self.choices:
            return self.choices[position]
        if self.decimal == "," or not text.str.contains(",", literal=True).any():
            return False
        self.choices[position] = False
        if not text.str.contains(_CHOICES).all():
            return False
        lists = [list(map(int, cell.split(","))) for cell in text.drop_nulls().unique()]
        if max(map(len, lists)) < 3 and self.neighbours_mark(chunk, position) != ".":
            return False
        rising = all(a < b for items in lists for a, b in pairwise(items))
        varied = len({items[-1] for items in lists if len(items) > 1}) > 1
        self.choices[position] = self.finds_choices and rising and varied
        example = text.filter(text.str.contains(",", literal=True))[0]
        if self.choices[position]:
            self.note(position, example, "lists of choices, each list a category")
        elif not self.decimal:
            self.note(position, example, f"numbers; for lists of choices, {_AS_CATEGORIES}")
        return self.choices[position]

    def neighbours_mark(self, chunk: Chunk, position: int | None = None) -> str | None:
        """The decimal mark of the table's first rows, leaving out the column at `position`."""
        head = chunk.cells.head(max(10, 10 * EVIDENCE_ROWS // chunk.cells.width))
        others = [c.cast(pl.String).rename("") for at, c in enumerate(head) if at != position]
        cells = pl.concat([pl.Series("", [], pl.String), *others]).str.strip_chars(PADDING)
        return evident_mark(marked_numbers(cells, len(cells)))

    def note(self, position: int, example: str, meaning: str) -> None:
        if position not in self.noted:
            self.noted.add(position)
            self.notify(
                f"{self.table.source}: read cells such as {example!r} in column "
                f"{self.table.names[position]!r} as {meaning}."
            )

    def decimal_of(self, position: int, text: pl.Series, chunk: Chunk) -> str:
        if known := self.decimal or self.decimals.get(position):
            return known
        marked = marked_numbers(text)
        if marked.is_empty():
            return "."  # either would do for this chunk
        decimal = evident_mark(marked) or self.guess(position, text, marked[0], chunk)
        self.decimals[position] = decimal
        return decimal

    def guess(self, position: int, text: pl.Series, example: str, chunk: Chunk) -> str:
        """The mark for a column in which every marked number is like 1,234 or like 1.234."""
        if evident := self.neighbours_mark(chunk):
            return evident
        delimiter = self.table.delimiter
        if "." in example and delimiter != ";":
            return "."
        always = text.str.contains(",", literal=True).all()
        decimal = (
            "," if "," in example and (delimiter == ";" or (always and delimiter != ",")) else "."
        )
        # In a column with as many cells for one mark as for the other, it may be no number.
        if (value := parsed(pl.Series([example]), decimal)[0]) is not None:
            self.notify(
                f"{self.table.source}: {example!r} in column {self.table.names[position]!r} is "
                f"ambiguous, and was read as {value:.12g}. --decimal , or --decimal . settles it."
            )
        return decimal
