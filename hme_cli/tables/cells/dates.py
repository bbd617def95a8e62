"""Dates: ISO ones as days since 1970, and those of a declared pattern as ISO ones."""

import re
from contextlib import suppress
from datetime import date, datetime

import numpy as np
import polars as pl

from hme_cli.model.arrays import Floats

LAST_DAY = (date.max - date(1970, 1, 1)).days
# ISO 8601 gives a sign to a year outside 0 to 9999.
_ISO_DATE = (
    r"^((?:\d{4}|[-+]\d{4,11})-\d\d-\d\d)(?:[ T](\d\d):(\d\d)(?::(\d\d(?:\.\d+)?))?"
    r" ?(?:Z|UTC|([-+])(\d\d)(?::?(\d\d))?)?)?$"
)
# The letters of Java's SimpleDateFormat, as strptime has them. A whole run, or else its letter.
_FIELDS = {"yy": "%y", "M": "%m", "MM": "%m", "MMM": "%b", "MMMM": "%B", "EEEE": "%A"}
_FIELDS |= {"y": "%Y", "d": "%d", "D": "%j", "E": "%a", "a": "%p", "H": "%H", "h": "%I"}
_FIELDS |= {"m": "%M", "s": "%S", "S": "%f", "z": "%z", "Z": "%z", "X": "%z"}
_PIECE = re.compile(r"'((?:''|[^'])*)'|([A-Za-z])\2*|.")


def as_days(text: pl.Series) -> Floats | None:
    """Days since 1970, or None unless every cell is missing or is an ISO date or date and time."""
    if text.is_null().all() or not text.str.contains(_ISO_DATE).all():
        return None
    day, *clock, sign, hours, minutes = text.str.extract_groups(_ISO_DATE).struct.unnest()
    days = day.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int32).cast(pl.Float64)
    for row in day.str.contains("^[-+]").arg_true():  # perhaps beyond polars' years
        with suppress(ValueError):
            days[row] = float(np.datetime64(day[row]).astype(int))
    for part, per_day in zip(clock, (24, 24 * 60, 24 * 60 * 60), strict=True):
        days += part.cast(pl.Float64, strict=False).fill_null(0) / per_day
    for part, per_day in ((hours, 24), (minutes, 24 * 60)):  # from the time zone to UTC
        days -= (sign + part).cast(pl.Float64, strict=False).fill_null(0) / per_day
    return days.to_numpy()


def iso_date(seconds: int) -> str:
    """For a time in any year, in seconds from 1970."""
    text = str(np.datetime64(seconds, "s")).replace("T", " ").removesuffix(" 00:00:00")
    year = int(text[: text.index("-", 1)])
    return f"{year:{'04' if 0 <= year <= 9999 else '+05'}}{text[text.index('-', 1) :]}"


def names_a_date(pattern: str) -> bool:
    """Whether a pattern of Java's is more than a year or a time of day, and can be read here."""
    form = _strptime_form(pattern) or ""
    return bool(re.search("%[yY]", form) and re.search("%[mbBj]", form))


def in_iso(text: pl.Series, pattern: str) -> pl.Series:
    """Cells written by such a pattern, as ISO dates; null where they are neither."""
    form = _strptime_form(pattern) or ""
    spelt = {cell: _in_iso(cell, form) for cell in text.drop_nulls().unique()}
    return pl.Series([spelt.get(cell) for cell in text], dtype=pl.String)


def _in_iso(cell: str, form: str) -> str | None:
    zoned = re.sub("(GMT|UTC)(?![-+])", "Z", cell).replace("GMT", "") if "%z" in form else cell
    with suppress(ValueError, re.error):
        return str(datetime.strptime(zoned, form)).removesuffix(" 00:00:00")
    return cell if re.match(_ISO_DATE, cell) else None


def _strptime_form(pattern: str) -> str | None:
    """None if the pattern has a field that strptime lacks."""
    form = ""
    for piece in _PIECE.finditer(pattern):
        if letter := piece[2]:
            if not (field := _FIELDS.get(piece[0]) or _FIELDS.get(letter)):
                return None
            form += field
        else:
            literal = piece[0] if piece[1] is None else piece[1].replace("''", "'") or "'"
            form += literal.replace("%", "%%")
    return form
