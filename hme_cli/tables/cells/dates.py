"""Dates: ISO ones as days since 1970, and those written in other ways as ISO ones."""

import re
from contextlib import suppress
from datetime import date, datetime

import numpy as np
import polars as pl

from hme_cli.model.arrays import Floats
from hme_cli.model.cycles import PARTS

LAST_DAY = (date.max - date(1970, 1, 1)).days
# ISO 8601 gives a sign to a year outside 0 to 9999.
_ISO_DATE = (
    r"^((?:\d{4}|[-+]\d{4,11})-\d\d-\d\d)(?:[ T](\d\d):(\d\d)(?::(\d\d(?:\.\d+)?))?"
    r" ?(?:Z|UTC|([-+])(\d\d)(?::?(\d\d))?)?)?$"
)
_MONTHS = [month.lower() for month in PARTS["month"]]
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
# Each becomes day~month~year, whatever the order of the column's other dates.
_SETTLED = [
    rf"^{_DAY}[-./ ]*{_MONTH}[-,/ ]*{_YEAR}\b",
    rf"^{_MONTH}[-/ ]{_DAY}[-,/ ]+{_YEAR}\b",
    rf"^(?P<year>\d{{4}})[-./ ]{_MONTH}[-./ ]{_DAY}\b",
    r"^(?P<year>\d{4})[-./年] ?(?P<month>\d\d?)[-./月] ?(?P<day>\d\d?)日?",
    r"^(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",
    r"^(?P<day>\d\d)\.(?P<month>\d\d)\.(?P<year>\d\d)\b",
]
_WHOLE_MONTHS = [
    rf"^{_MONTH}[- ](?P<year>\d{{4}})$",
    r"^(?P<year>[12]\d{3})[-/](?P<month>0[1-9]|1[0-2])$",
    r"^(?P<month>0?[1-9]|1[0-2])/(?P<year>[12]\d{3})$",
]
_WEEKDAY = rf"^(?:{'|'.join(PARTS['weekday']).lower()})[a-z]*\.?,? "
_UNSETTLED = r"^(\d\d?)[-/](\d\d?)[-/](\d{4}|\d\d)\b"
_DATE_AND_TIME = (
    r"^(\d\d?)~(\d\d?)~(\d{4}|\d\d)"
    r"(?:(?:,? +|t)(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?)\s?(?:([ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt)?([-+]\d\d(?::?\d\d)?)?)?$"
)
# The letters of Java's SimpleDateFormat, as strptime has them. A whole run, or else its letter.
_FIELDS = {"yy": "%y", "M": "%m", "MM": "%m", "MMM": "%b", "MMMM": "%B", "EEEE": "%A"}
_FIELDS |= {"y": "%Y", "d": "%d", "D": "%j", "E": "%a", "a": "%p", "H": "%H", "h": "%I"}
_FIELDS |= {"m": "%M", "s": "%S", "S": "%f", "z": "%z", "Z": "%z", "X": "%z"}
_PIECE = re.compile(r"'((?:''|[^'])*)'|([A-Za-z])\2*|.")


def as_days(text: pl.Series) -> Floats:
    """Days since 1970; NaN where a cell is no ISO date, or date and time."""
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


def date_order(text: pl.Series) -> str | None:
    """That of cells such as 31/01/2024; y-m-d if there are none, and None if either would do."""
    first, second, _ = (
        text.str.extract_groups(_UNSETTLED).struct.unnest().cast(pl.Int8, strict=False)
    )
    if not (first != second).any():
        return "y-m-d"
    days_first, days_second = int((first > 12).sum()), int((second > 12).sum())
    if not days_first + days_second:
        return None
    return "d/m/y" if days_first >= days_second else "m/d/y"


def as_dates(text: pl.Series, order: str) -> pl.Series:
    """The cells in ISO's spelling; null where they do not look like dates."""
    is_iso = text.str.contains(_ISO_DATE)
    if is_iso.all():
        return text
    cells = text.str.to_lowercase().str.replace(_WEEKDAY, "")
    for pattern in _SETTLED:
        cells = cells.str.replace(pattern, "${day}~${month}~${year}")
    for pattern in _WHOLE_MONTHS:
        cells = cells.str.replace(pattern, "1~${month}~${year}")
    cells = cells.str.replace(
        _UNSETTLED, "${2}~${1}~${3}" if order == "m/d/y" else "${1}~${2}~${3}"
    )
    cells = cells.str.replace_many({f"~{name}~": f"~{n}~" for n, name in enumerate(_MONTHS, 1)})
    day, month, year, hour, rest, half, zone = cells.str.extract_groups(
        _DATE_AND_TIME
    ).struct.unnest()
    # As in POSIX, the years 69 to 99 are of the twentieth century.
    year = year.str.replace(r"^(69|[7-9]\d)$", "19${1}").str.replace(r"^(\d\d)$", "20${1}")
    hours = hour.cast(pl.Int64, strict=False)
    hours = (hours % 12 + 12 * (half == "p").cast(pl.Int64)).zip_with(half.is_not_null(), hours)
    time = (
        " " + hours.cast(pl.String).str.zfill(2) + rest.str.replace(",", ".") + zone.fill_null("")
    )
    dates = year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + time.fill_null("")
    return text.zip_with(is_iso.fill_null(True), dates)


def digits_as_dates(values: Floats) -> pl.Series:
    """Numbers such as 20240131 as ISO dates, and null for the others."""
    digits = np.where(
        (values > 1e7) & (values < 3e7) & (np.floor(values) == values), values, np.nan
    )
    text = pl.Series(digits, nan_to_null=True).cast(pl.Int64).cast(pl.String)
    return text.str.replace(r"(\d{4})(\d\d)(\d\d)", "${1}-${2}-${3}")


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
