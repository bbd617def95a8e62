"""Numbers under either decimal mark, and as a spreadsheet displays them: $1,200, 12%, (3.5)."""

from typing import NamedTuple

import polars as pl

from hme_cli.model.arrays import Floats
from hme_cli.tables.cells import spelling

EVIDENCE_ROWS = 1000


def marked_numbers(text: pl.Series, most: int = EVIDENCE_ROWS) -> pl.Series:
    """The first cells that are numbers with a point or a comma in them."""
    marked = text.filter(text.str.contains("[.,]")).head(most)
    return marked.filter(are_numbers(marked))


def evident_mark(numbers: pl.Series) -> str | None:
    """The decimal mark under which more of the cells are numbers."""
    points, commas = (are_numbers(numbers, decimal).sum() for decimal in ".,")
    return None if points == commas else "." if points > commas else ","


def are_numbers(text: pl.Series, marks: str = ".,") -> pl.Series:
    """Which cells are finite numbers under any of those decimal marks."""
    return text.str.contains(f"^(?:{'|'.join(map(spelling.number, marks))})$").fill_null(False)


def parsed(text: pl.Series, decimal: str) -> pl.Series:
    """The cells as numbers; null where they are not."""
    if decimal == ".":
        numbers = text.cast(pl.Float64, strict=False)
    else:  # swap the marks, so that a point cannot pass for a decimal one
        numbers = text.str.replace_many([",", "."], [".", ","]).cast(pl.Float64, strict=False)
    if numbers.null_count() == text.null_count():
        return numbers
    failed = (numbers.is_null() & text.is_not_null()).arg_true()
    unusual = failed.filter(are_numbers(text.gather(failed), decimal))
    separators = spelling.GROUPING + ("," if decimal == "." else ".")
    plain = text.gather(unusual).str.replace_all(f"[{separators}]", "")
    plain = plain.str.replace_many([",", "−", "d", "D"], [".", "-", "e", "e"])
    return numbers.scatter(unusual, plain.cast(pl.Float64)) if len(unusual) else numbers


_CURRENCY = "[$€£¥₹₩₽₺]"
_FULL_WIDTH = {chr(ord(letter) + 0xFEE0): letter for letter in "0123456789.,+-%"}
_GAP = "[ \xa0\u202f]*"
_DIGITS = "([0-9.,][^()]*)"
_SIGNS = rf"^[(=]|[０-９]|{_CURRENCY}|[0-9]{_GAP}[%-]$"


class Plain(NamedTuple):
    """A column's cells without their notation."""

    text: pl.Series
    divisors: Floats  # 100 for a percentage, else 1
    example: int  # the row of the first cell that had any notation


def without_notation(text: pl.Series) -> Plain | None:
    """None unless most cells are numbers and their notation has a single meaning.

    It has not if it mixes currencies, percentages with bare numbers, or two ways to write a minus.
    """
    if not text.str.contains(_SIGNS).any():
        return None
    bare = text.str.replace('^="(.*)"$', "$1").str.replace_many(_FULL_WIDTH)
    if bare.str.extract(f"({_CURRENCY})").drop_nulls().n_unique() == 1:
        bare = bare.str.replace(f"{_GAP}{_CURRENCY}{_GAP}", "")
    percent = bare.str.contains(r"%\)?$").fill_null(False)
    if percent.any() and not are_numbers(bare).any():
        bare = bare.str.replace(f"{_GAP}%", "")
    if not bare.str.contains("^[-−][0-9.,]").any():
        bare = bare.str.replace(rf"^\({_DIGITS}\)$|^{_DIGITS}-$", "-$1$2")
    numbers = are_numbers(bare)
    changed = numbers & (bare != text)
    if not changed.any() or numbers.sum() < bare.str.contains(r"\w").sum() / 2:
        return None
    return Plain(bare, 1.0 + 99 * percent.to_numpy(), changed.arg_true()[0])
