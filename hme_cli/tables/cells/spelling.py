"""How numbers and missing values are spelt. The patterns suit both `re` and polars."""

import re

# These mean "missing" in any column.
MISSING = ("", "?", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "<null>")
# These, in any case, mean "missing" among numbers. Among text they are levels like any other.
PLACEHOLDERS = (
    *("na", "n/a", "n.a.", "nan", "-nan", "null", "none", "\\n"),
    *(".", "..", "-", "--", "–", "—"),
)

GROUPING = " '’\xa0\u2009\u202f"  # thousands separators, besides the point and the comma
_SIGN = "[-+−]?"
_EXPONENT = "(?:[eEdD][-+−]?[0-9]+)"


def grouped(decimal: str) -> str:
    """The pattern of a number with thousands separators, such as 1,234.5 or 12,34,567."""
    other = "," if decimal == "." else "."
    lakhs = "(?:,[0-9]{2})*" if decimal == "." else ""
    groups = f"{lakhs}(?:[{other}{GROUPING}][0-9]{{3}})+"
    return f"{_SIGN}[1-9][0-9]{{0,2}}{groups}(?:[{decimal}][0-9]*)?"


def number(decimal: str) -> str:
    """The pattern of any finite number written with that decimal mark."""
    digits = f"(?:[0-9]+(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return f"(?:{_SIGN}{digits}{_EXPONENT}?|{grouped(decimal)})"


_ANY_NUMBER = re.compile(f"{number('.')}|{number(',')}|{_SIGN}(?i:inf|infinity)")


def is_number(cell: str) -> bool:
    return _ANY_NUMBER.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    return not (cell in MISSING or cell.lower() in PLACEHOLDERS or is_number(cell))
