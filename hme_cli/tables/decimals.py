"""Parses numbers under either decimal mark, and finds the mark that a column uses."""

import polars as pl

from hme_cli.tables import spelling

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
