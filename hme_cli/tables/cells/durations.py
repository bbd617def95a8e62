"""Durations and times of day, as seconds: 1:29:28, 2 days 03:00:00, 9:30 PM, 1h 29m, PT1H29M."""

import polars as pl

from hme_cli.model.arrays import Floats
from hme_cli.model.cycles import DAY

_AMOUNT = r"\d{1,12}(?:[.,]\d+)?"
# Python and pandas put the sign on the days alone: -1 day, 23:00:00 is an hour before 0.
_CLOCK = (
    r"^(?:(-?\d{1,12}) days?,? )?([-+]?)(\d{1,12}):([0-5]\d)(?::([0-5]\d))?(?:[.,](\d+))?"
    r" ?(?:([ap])\.?m\.?)?$"
)
_UNITS = {"d(?:ays?)?": DAY, "h(?:ours?|rs?)?": 3600, "m(?:in(?:ute)?s?)?": 60}
_UNITS |= {"s(?:ec(?:ond)?s?)?": 1}
_WITH_UNITS = "^(-?)p?" + "".join(f"(?:t?({_AMOUNT}) ?{unit},? ?)?" for unit in _UNITS) + "$"
_PAIR = r"^[-+]?(\d{1,12}):[0-5]\d([.,]\d+)?$"


def duration_notation(text: pl.Series) -> str:
    """What a pair such as 12:30 is here: minutes first if any is past 24, or has a fraction."""
    first, fraction = text.str.extract_groups(_PAIR).struct.unnest()
    if first.is_null().all():
        return "h:mm:ss"
    are_minutes = (first.cast(pl.Int64) > 24).any() or fraction.is_not_null().any()
    return "m:ss" if are_minutes else "h:mm"


def are_plainly_durations(text: pl.Series) -> bool:
    """A few labels such as 1:10 or 3m may as well be dilutions, or months."""
    two_units = r"(?i):\d\d:|\d ?[ap]\.?m|^-?pt?\d|\d ?[dhm][a-z]*,? ?\d"
    return bool(text.str.contains(two_units).any()) or (
        text.n_unique() > 10 and bool(text.str.contains(":", literal=True).any())
    )


def as_seconds(text: pl.Series, notation: str) -> Floats:
    """NaN where a cell is no duration."""
    text = text.str.to_lowercase()
    days, sign, first, second, third, fraction, half = _groups(text, _CLOCK)
    is_late = (half == "p").fill_null(False).cast(pl.Float64)
    first = (_amount(first) % 12 + 12 * is_late).zip_with(half.is_not_null(), _amount(first))
    is_pair = (third.is_null() & days.is_null() & half.is_null()).cast(pl.Float64)
    seconds = 3600 * first + 60 * _amount(second) + _amount(third).fill_null(0)
    seconds = seconds / (1 + 59 * is_pair * (notation == "m:ss"))
    seconds = _signed(sign, seconds + _amount("0." + fraction).fill_null(0))
    seconds += DAY * _amount(days).fill_null(0)
    if seconds.null_count() > text.null_count():
        # In ISO 8601, minutes follow a T. Before it, M is months, which have no fixed length.
        spelt = text.set((text.str.contains("^-?p[^t]*m") | ~text.str.contains(r"\d")), None)
        sign, *amounts = _groups(spelt, _WITH_UNITS)
        parts = zip(amounts, _UNITS.values(), strict=True)
        total = pl.select(pl.sum_horizontal(_amount(a) * unit for a, unit in parts)).to_series()
        seconds = seconds.zip_with(seconds.is_not_null(), _signed(sign, total))
    return seconds.to_numpy()


def _groups(text: pl.Series, pattern: str) -> list[pl.Series]:
    return text.str.extract_groups(pattern).struct.unnest().get_columns()


def _amount(digits: pl.Series) -> pl.Series:
    return digits.str.replace(",", ".", literal=True).cast(pl.Float64)


def _signed(sign: pl.Series, amounts: pl.Series) -> pl.Series:
    """Null where the `sign` is, as it is in a cell that did not match."""
    return amounts * (1 - 2 * (sign == "-").cast(pl.Float64))
