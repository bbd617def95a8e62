"""Judges what a column holds: numbers, levels, or nothing that a model should use."""

import re

import numpy as np
import polars as pl

from hme_cli.limits import MAX_MAGNITUDE
from hme_cli.messages import shortened
from hme_cli.model.arrays import Floats
from hme_cli.tables.cells.rows import TableColumn
from hme_cli.tables.cells.spelling import is_number

USUAL_LEVELS = 100
_WELL_REPEATED = 4  # rows to a level on average, in a column with more levels than usual
_FEW = 10

_IDENTIFIER_NAME = re.compile(r"(?i:(.*[ _.-])?id|id[ _.-].*)|.*[a-z](Id|ID)")
_INDEX_NAME = re.compile(r"(?i)unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__|row[ _.]?names?")
_ROW_NUMBER_NAME = re.compile(r"(?i)|#|index|idx|obs|row([ _.]?num\w*)?|(.*[ _.-])?(no|nr)\.?")
_SERIAL_NAME = re.compile(
    r"(?i).*(id|num|number|nbr|no|nr|key|code|seqn?|serial)"
    r"|case|record|subject|patient|participant|respondent|sample"
)
# A column that counts 1, 2, 3, … under such a name is a measurement.
_MEASURE_NAME = re.compile(
    r"x|(?i:x\d+|t|(.*[ _.-])?(time|second|minute|hour|day|week|month|year|period|age|dose)s?"
    r"([ _.(-].*)?)"
)
_DATE_NAME = re.compile(r"(?i)(.*[ _.-])?(date|datetime|timestamp)([ _.-].*)?")
# Spreadsheets' day numbers, yyyymmdd, and Unix time in seconds or milliseconds.
_DATE_RANGES = ((2e4, 6e4), (1900_00_00, 2100_00_00), (1e9, 4e9), (1e12, 4e12))
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE_OR_TIME = (
    r"^(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?|\d{4}-(0\d|1[0-2])|\d{1,2}:\d\d.*"
    r"|[-+]\d{4,}-\d\d-\d\d( .*)?"
    rf"|\d{{1,2}}[- ]{_MONTH}[-, ]+\d{{2,4}}.*|{_MONTH}\.? \d{{1,2}},? \d{{4}}.*)$"
)
_NUMBER_WITH_UNIT = r"^[-+(<>~]? ?[$€£¥]? ?[-+]?\d[\d.,]* ?[^\d]{0,8}$"


def holds_numbers(column: TableColumn) -> bool:
    """Whether the column is numeric, although a few of its cells may be wrong."""
    wrong = column.non_numbers()
    if not wrong.any():
        return True
    numbers = column.values[~np.isnan(column.values)]
    words = column.labels().filter(pl.Series(wrong)).n_unique()
    if words > max(2 * _FEW, len(numbers) / 10):
        return False  # codes, of which some happen to be all digits
    distinct, strays = len(np.unique(numbers)), int(wrong.sum())
    if distinct <= min(_FEW, len(numbers) / 3) and strays >= max(_FEW, len(numbers) / 4):
        return False  # levels such as 2, 4 and more
    return len(numbers) >= strays or distinct > max(_FEW, words)


def counts_rows(title: str, values: Floats) -> bool:
    if _MEASURE_NAME.fullmatch(title):
        return False
    return len(values) > 3 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def named_as_identifier(title: str, values: Floats) -> str | None:
    """Why the numbers under that title are no measurement, if they are not."""
    present = values[~np.isnan(values)]
    if not present.size:
        return None
    if _DATE_NAME.fullmatch(title) and any(
        low < present.min() and present.max() < high for low, high in _DATE_RANGES
    ):
        return f"dates or times stored as numbers, such as {present[0]:.15g}"
    if not _are_whole(present):
        return None
    if _IDENTIFIER_NAME.fullmatch(title):
        return "an identifier"
    if _INDEX_NAME.fullmatch(title):
        return "row numbers"
    if _ROW_NUMBER_NAME.fullmatch(title) and len(np.unique(present)) == len(present):
        # Without the order to confirm it, NO is nitric oxide.
        return "row numbers" if title != "NO" or (np.diff(present) > 0).all() else None
    return None


def are_codes(title: str, values: Floats) -> bool:
    """Whether they are whole numbers under an identifier's name, and are well repeated."""
    if not _IDENTIFIER_NAME.fullmatch(title):
        return False
    present = values[~np.isnan(values)]
    distinct = np.unique(present)
    return 1 < len(distinct) <= len(present) / _WELL_REPEATED and _are_whole(distinct)


def is_serial_number(title: str, values: Floats) -> bool:
    return _SERIAL_NAME.fullmatch(title) is not None and rises_like_serial(title, values)


def rises_like_serial(title: str, values: Floats) -> bool:
    """Whole numbers that rise with every row, by 1 or unevenly, as no planned grid does."""
    if len(values) < 2 * _FEW or _MEASURE_NAME.fullmatch(title):
        return False
    steps = np.diff(values.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE))
    return bool(steps.min() > 0 and _are_whole(values) and (steps[0] == 1 or np.ptp(steps) > 0))


def _are_whole(values: Floats) -> bool:
    return bool((values == np.round(values)).all())


def holds_spoilt_numbers(column: TableColumn) -> bool:
    """Whether a column that is not numeric was meant to be: its numbers have units, say."""
    distinct = column.labels().drop_nulls().unique(maintain_order=True)
    return len(distinct) > _FEW and _mostly(distinct, _NUMBER_WITH_UNIT)


def unfit_as_levels(column: TableColumn, weights: Floats, most: int = USUAL_LEVELS) -> str | None:
    """Why the column's text is no set of at most that many categories, if it is not."""
    labels = column.labels()
    distinct = labels.drop_nulls().unique(maintain_order=True)
    if distinct.is_empty():
        return None
    example = f"such as {shortened(distinct[0], 30)!r}"
    if _mostly(distinct, _DATE_OR_TIME):
        return f"dates or times, {example}"
    rows = np.maximum(weights, 1)[labels.is_not_null().to_numpy()].sum()
    if holds_spoilt_numbers(column):
        spoilt = shortened(labels[int(column.non_numbers().argmax())], 30)
        if is_number(spoilt):
            return f"numbers with the other decimal mark, such as {spoilt!r}; --decimal says which"
        return f"numbers mixed with text or units, such as {spoilt!r}; make them plain numbers"
    seldom_repeated = len(distinct) > rows / 2 and (
        len(distinct) > _FEW or len(distinct) == rows > 2
    )
    if seldom_repeated or len(distinct) > max(USUAL_LEVELS, rows / _WELL_REPEATED):
        return f"free text or identifiers: {len(distinct):,} different values, {example}"
    if len(distinct) > most:
        return f"too many levels: {len(distinct):,}, {example}"
    return None


def _mostly(labels: pl.Series, pattern: str) -> bool:
    sample = labels.head(1000)
    return sample.str.contains(pattern).sum() >= 0.8 * len(sample)
