"""Judges what a column holds: numbers, levels, or nothing that a model should use."""

import re

import numpy as np
import polars as pl

from hme_cli.model.arrays import Floats
from hme_cli.tables.cells import Column
from hme_cli.tables.names import shortened

_USUAL_LEVELS = 100  # with more, a column is used only if it is asked for
_FEW = 10

_IDENTIFIER_NAME = re.compile(r"(?i:(.*[ _.-])?id|id[ _.-].*)|.*[a-z](Id|ID)")
_ROW_NUMBER_NAME = re.compile(
    r"(?i)|#|unnamed: \d+|\.\.\.1|__index_level_\d+__|index|idx|obs|row([ _.]?(names?|num\w*))?"
    r"|(.*[ _.-])?(no|nr)\.?"
)
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE_OR_TIME = (
    r"^(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?|\d{4}-(0\d|1[0-2])|\d{1,2}:\d\d.*"
    rf"|\d{{1,2}}[- ]{_MONTH}[-, ]+\d{{2,4}}.*|{_MONTH}\.? \d{{1,2}},? \d{{4}}.*)$"
)
_NUMBER_WITH_UNIT = r"^[-+(]?[$€£¥]? ?[-+]?\d[\d.,]* ?[^\d]{0,8}$"


def holds_numbers(column: Column) -> bool:
    """Whether the column is numeric, although a few of its cells may be wrong."""
    wrong = column.non_numbers()
    if not wrong.any():
        return True
    numbers = column.values[~np.isnan(column.values)]
    words = column.labels().filter(pl.Series(wrong)).n_unique()
    if words > max(2 * _FEW, len(numbers) / 10):
        return False  # codes, of which some happen to be all digits
    return len(numbers) >= wrong.sum() or len(np.unique(numbers)) > max(_FEW, words)


def counts_rows(values: Floats) -> bool:
    return len(values) > 3 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def named_as_identifier(title: str, values: Floats) -> str | None:
    """Why whole numbers under that title are no measurement, if they are not."""
    if not (_IDENTIFIER_NAME.fullmatch(title) or _ROW_NUMBER_NAME.fullmatch(title)):
        return None
    present = values[~np.isnan(values)]
    if not present.size or (present != np.round(present)).any():
        return None
    if _IDENTIFIER_NAME.fullmatch(title):
        return "an identifier"
    return "row numbers" if len(np.unique(present)) == len(present) else None


def unfit_as_levels(column: Column, weights: Floats) -> str | None:
    """Why the column's text is no set of categories, if it is not."""
    labels = column.labels()
    distinct = labels.drop_nulls().unique(maintain_order=True)
    if distinct.is_empty():
        return None
    example = f"such as {shortened(distinct[0], 30)!r}"
    if _mostly(distinct, _DATE_OR_TIME):
        return f"dates or times, {example}"
    rows = np.maximum(weights, 1)[labels.is_not_null().to_numpy()].sum()
    if len(distinct) > _FEW and _mostly(distinct, _NUMBER_WITH_UNIT):
        return f"numbers stored as text or with units, {example}; make them plain numbers"
    seldom_repeated = len(distinct) > rows / 2 and (
        len(distinct) > _FEW or len(distinct) == rows > 2
    )
    if seldom_repeated or len(distinct) > _USUAL_LEVELS:
        return f"free text or identifiers: {len(distinct):,} different values, {example}"
    return None


def _mostly(labels: pl.Series, pattern: str) -> bool:
    sample = labels.head(1000)
    return sample.str.contains(pattern).sum() >= 0.8 * len(sample)
