"""Splits lines of text into fields, and finds the delimiter that splits them best."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from hme_cli.limits import MAX_LINE_BYTES
from hme_cli.tables.cells.spelling import is_number
from hme_cli.tables.names import PADDING, folded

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


class SampleRow(NamedTuple):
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
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    # The csv module allows spaces before an opening quote, but not after a closing one.
    after_quote = re.compile(f'" +(?={re.escape(delimiter)}|$)')
    ended = ((after_quote.sub('"', line) if '" ' in line else line) + "\n" for line in lines)
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)


def sample_records(lines: Sequence[str], delimiter: str, first_line: int) -> list[SampleRow]:
    records, remaining = [], iter(enumerate(lines, first_line))
    last_line = first_line - 1

    def numbered() -> Iterator[str]:
        nonlocal last_line
        for last_line, line in remaining:  # noqa: B007
            yield line

    with suppress(csv.Error):  # reported with its line when the rows are read
        for cells in split(numbered(), delimiter, strict=False):
            records.append(
                SampleRow([cell.strip(PADDING) for cell in cells], first_line, last_line)
            )
            first_line = last_line + 1
    return records


_SCORED_FIELDS = 2000
# Rows of one width score 1, as do cells that are all numbers; all the wanted names score 0.5.
_DELIBERATE_SCORE = 0.45
_CLOSE_SCORE = 0.05


def likely_delimiters(lines: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """The delimiter that gives rows of one width, the most numbers, and the wanted names.

    After it comes any that does about as well by splitting the rows differently.
    """
    text = "".join(lines)
    present = [delimiter for delimiter in FORMS if delimiter in text or delimiter == ONE_COLUMN]
    if "\t" in text and SPACES not in present:
        present.insert(-1, SPACES)
    names = {folded(name) for name in wanted if not is_number(name)}
    scores = {delimiter: _score(lines, delimiter, names) for delimiter in present}
    best = max(present, key=scores.__getitem__)
    close = (delimiter for delimiter in present if scores[delimiter] > scores[best] - _CLOSE_SCORE)
    return [best, *(other for other in close if _filled(lines, other) != _filled(lines, best))]


def _filled(lines: Sequence[str], delimiter: str) -> list[str]:
    return [cell for row in sample_records(lines[-5:], delimiter, 1) for cell in row.cells if cell]


def _score(lines: Sequence[str], delimiter: str, names: set[str]) -> float:
    filled = [record.cells for record in sample_records(lines, delimiter, 1) if any(record.cells)]
    rows = [cells for cells in filled if not is_comment(cells)] or filled
    if not rows:
        return 0
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if delimiter == ONE_COLUMN:
        regular = sum(is_number(row[0]) or not re.search("[\t;|,]", row[0]) for row in rows)
    else:
        regular = max(widths.values(), default=0)
    scored = rows[-max(2, _SCORED_FIELDS // len(rows[-1])) :]
    cells = [cell for row in scored for cell in row if cell]
    numbers = sum(map(is_number, cells)) / len(cells)
    worded = (row for row in filled if not is_number(row[-1]))
    named = max((len(names.intersection(map(folded, row))) for row in worded), default=0)
    score = regular / len(rows) + numbers + named / max(len(names), 1) / 2
    # These marks, unlike commas and spaces, are seldom in every row by chance.
    if delimiter in "\t;|" and numbers and not any(map(_looks_unsplit, cells)):
        score += _DELIBERATE_SCORE * (len(widths) == 1 and regular > len(rows) / 2)
    return score if regular else 0


def _looks_unsplit(cell: str) -> bool:
    return not is_number(cell) and (cell[-1] in ",;" or sum(map(is_number, cell.split())) > 1)
