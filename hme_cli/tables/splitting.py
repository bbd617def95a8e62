"""Splits lines of text into fields."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from hme_cli.tables.names import PADDING

SPACES = " "
WIDE_GAPS = "  "  # two or more spaces, for aligned columns whose cells hold single ones
ONE_COLUMN = "\x1f"
FORMS = {  # in order of preference
    "\t": "tab-separated",
    ";": "semicolon-separated",
    "|": "pipe-separated",
    ",": "comma-separated",
    SPACES: "space-separated",
    WIDE_GAPS: "space-aligned",
    ONE_COLUMN: "one column of",
}
_SPACED_FIELDS = {
    SPACES: re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)'),
    WIDE_GAPS: re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+(?: [^ \t]+)*)'),
}
_COMMENT_MARKS = ("#", "%", "//", "```")


def form_of(delimiter: str) -> str:
    return FORMS.get(delimiter, f"{delimiter!r}-separated") + " text"


class Record(NamedTuple):
    """A row near the top of a file, before it is known to be a title, a header or data."""

    cells: list[str]
    first_line: int
    last_line: int


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells) and cells[0].startswith(_COMMENT_MARKS)


def split(lines: Iterable[str], delimiter: str, strict: bool = True) -> Iterator[list[str]]:
    """The fields of each row. A quoted field may hold delimiters and, in CSV, line breaks."""
    if pattern := _SPACED_FIELDS.get(delimiter):
        return (
            [bare or quoted.replace('""', '"') for quoted, bare in pattern.findall(line)]
            for line in lines
        )
    # The csv module allows spaces before an opening quote, but not after a closing one.
    after_quote = re.compile(f'" +(?={re.escape(delimiter)}|$)')
    ended = ((after_quote.sub('"', line) if '" ' in line else line) + "\n" for line in lines)
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)


def sample_records(lines: Sequence[str], delimiter: str, first_line: int) -> list[Record]:
    records, remaining = [], iter(enumerate(lines, first_line))
    last_line = first_line - 1

    def numbered() -> Iterator[str]:
        nonlocal last_line
        for last_line, line in remaining:  # noqa: B007
            yield line

    with suppress(csv.Error):  # reported with its line when the rows are read
        for cells in split(numbered(), delimiter, strict=False):
            records.append(Record([cell.strip(PADDING) for cell in cells], first_line, last_line))
            first_line = last_line + 1
    return records
