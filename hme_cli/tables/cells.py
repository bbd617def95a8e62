"""Turns a column's cells into numbers, where they are numbers, and marks those that are missing."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from hme_cli.model.arrays import Flags, Floats
from hme_cli.tables import spelling
from hme_cli.tables.names import PADDING
from hme_cli.tables.table import Chunk, Notify, Table

_EVIDENCE_ROWS = 1000


class Column(NamedTuple):
    values: Floats  # NaN where a cell is missing or is not a number
    text: pl.Series | None  # null where missing; None if `values` tells all that is needed

    def labels(self) -> pl.Series:
        if self.text is not None:
            return self.text
        return pl.Series(self.values, nan_to_null=True).cast(pl.String)

    def non_numbers(self) -> Flags:
        """Which cells are neither numbers nor missing."""
        if self.text is None:
            return np.zeros(len(self.values), bool)
        is_text = ~self.text.str.to_lowercase().is_in(spelling.PLACEHOLDERS)
        return np.isnan(self.values) & is_text.fill_null(False).to_numpy()

    def where(self, chosen: Flags) -> "Column":
        text = None if self.text is None else self.text.filter(pl.Series(chosen))
        return Column(self.values[chosen], text)

    @classmethod
    def joined(cls, parts: Sequence["Column"]) -> "Column":
        values = np.concatenate([part.values for part in parts])
        if all(part.text is None for part in parts):
            return cls(values, None)
        return cls(values, pl.concat([part.labels() for part in parts]))


class CellReader:
    """Reads one table's chunks, and remembers each column's decimal mark once it is known."""

    def __init__(
        self, table: Table, decimal: str | None, missing_values: Iterable[str], notify: Notify
    ) -> None:
        self.table = table
        self.notify = notify
        self.decimal = table.decimal or decimal
        self.decimals: dict[int, str] = {}
        markers = [marker.strip(PADDING) for marker in missing_values]
        self.missing_text = [*spelling.MISSING, *markers]
        numbers = pl.Series(markers, dtype=pl.String).str.replace(",", ".", literal=True)
        self.missing_numbers = _parsed(numbers, ".").drop_nulls().to_numpy()

    @property
    def found_decimal_commas(self) -> bool:
        return "," in (self.decimal, *self.decimals.values())

    def read(self, chunk: Chunk, position: int, keep_text: bool) -> Column:
        text, numbers = self.parse(chunk, position)
        values = numbers.to_numpy()
        marked = np.isin(values, self.missing_numbers)
        if marked.any():
            values = np.where(marked, np.nan, values)
        if not keep_text and numbers.null_count() == text.null_count():
            return Column(values, None)
        text = text.cast(pl.String)
        text = text.set(text.is_in(self.missing_text).fill_null(False) | pl.Series(marked), None)
        has_words = np.isnan(values).sum() > text.null_count()
        return Column(values, text if keep_text or has_words else None)

    def parse(self, chunk: Chunk, position: int) -> tuple[pl.Series, pl.Series]:
        """The cells without their padding, and as numbers."""
        cells = chunk.cells.to_series(position)
        if cells.dtype != pl.String or self.decimals.get(position) == ".":
            numbers = cells.cast(pl.Float64, strict=False)
            if numbers.null_count() == cells.null_count():
                return cells, numbers
        text = cells.str.strip_chars(PADDING)
        return text, _parsed(text, self.decimal_of(position, text, chunk))

    def decimal_of(self, position: int, text: pl.Series, chunk: Chunk) -> str:
        if known := self.decimal or self.decimals.get(position):
            return known
        marked = _marked_numbers(text)
        if marked.is_empty():
            return "."  # either would do for this chunk
        self.decimals[position] = _evident(marked) or self.guess(position, text, marked[0], chunk)
        return self.decimals[position]

    def guess(self, position: int, text: pl.Series, example: str, chunk: Chunk) -> str:
        """The mark for a column in which every marked number is like 1,234 or like 1.234."""
        head = chunk.cells.head(max(10, 10 * _EVIDENCE_ROWS // chunk.cells.width))
        neighbours = pl.concat([column.rename("") for column in head]).str.strip_chars(PADDING)
        if evident := _evident(_marked_numbers(neighbours, len(neighbours))):
            return evident
        delimiter = self.table.delimiter
        if "." in example and delimiter != ";":
            return "."
        always = (text.str.contains(",", literal=True) | text.is_in(self.missing_text)).all()
        decimal = (
            "," if "," in example and (delimiter == ";" or (always and delimiter != ",")) else "."
        )
        self.notify(
            f"{self.table.source}: {example!r} in column {self.table.names[position]!r} is "
            f"ambiguous, and was read as {_parsed(pl.Series([example]), decimal)[0]:g}. "
            "--decimal , or --decimal . settles it."
        )
        return decimal


def _marked_numbers(text: pl.Series, most: int = _EVIDENCE_ROWS) -> pl.Series:
    """The first cells that are numbers with a point or a comma in them."""
    marked = text.filter(text.str.contains("[.,]")).head(most)
    return marked.filter(_is_number(marked, ".") | _is_number(marked, ","))


def _evident(numbers: pl.Series) -> str | None:
    """The decimal mark under which more of the cells are numbers."""
    points, commas = (_is_number(numbers, decimal).sum() for decimal in ".,")
    return None if points == commas else "." if points > commas else ","


def _is_number(text: pl.Series, decimal: str) -> pl.Series:
    return text.str.contains(f"^{spelling.number(decimal)}$")


def _parsed(text: pl.Series, decimal: str) -> pl.Series:
    """The cells as numbers; null where they are not."""
    if decimal == ".":
        numbers = text.cast(pl.Float64, strict=False)
    else:  # swap the marks, so that a point cannot pass for a decimal one
        numbers = text.str.replace_many([",", "."], [".", ","]).cast(pl.Float64, strict=False)
    if numbers.null_count() == text.null_count():
        return numbers
    failed = (numbers.is_null() & text.is_not_null()).arg_true()
    unusual = failed.filter(_is_number(text.gather(failed), decimal))
    separators = spelling.GROUPING + ("," if decimal == "." else ".")
    plain = text.gather(unusual).str.replace_all(f"[{separators}]", "")
    plain = plain.str.replace_many([",", "−", "d", "D"], [".", "-", "e", "e"])
    return numbers.scatter(unusual, plain.cast(pl.Float64)) if len(unusual) else numbers
