"""Finds the header, if any, among a table's first rows, and where the data begin."""

import re
from collections import Counter
from collections.abc import Sequence, Sized
from itertools import pairwise
from typing import NamedTuple

from hme_cli.errors import InputError
from hme_cli.messages import listing
from hme_cli.tables.cells.spelling import is_number, is_text
from hme_cli.tables.names import folded
from hme_cli.tables.table import Request, check_width
from hme_cli.tables.text.dialects import SampleRow, is_comment

_UNIT = re.compile(
    r"[(\[$€£°%]|([kcmµμn]?(m|g|s|[lL]|mol|Pa|Hz|W|V|J)|h|min|ft|lb|ppm|deg)[23²³]?(/\w+)?$"
)


class Body:
    """What a row of data looks like, judged from the later half of the sample."""

    def __init__(self, records: Sequence[SampleRow]) -> None:
        rows = [record.cells for record in records if not is_comment(record.cells)]
        rows = rows or [record.cells for record in records]
        later = rows[len(rows) // 2 :]
        overall, late = Counter(map(len, rows)), Counter(map(len, later))
        self.width = max(late, key=lambda width: (late[width], overall[width]))
        self.columns = list(zip(*(row for row in later if len(row) == self.width), strict=True))
        self.used = sum(map(any, self.columns))
        self.numeric = [
            position
            for position, cells in enumerate(self.columns)
            if sum(map(is_number, cells[-20:])) > sum(map(is_text, cells[-20:]))
        ]

    def fills(self, cells: Sequence[str]) -> bool:
        """Whether the row spans the table, as a title padded with delimiters does not."""
        filled = sum(map(bool, cells[1:])) + bool(cells[0] or self.used > 1)
        return len(cells) == self.width and filled > self.used / 2

    def resembles(self, cells: Sequence[str]) -> bool:
        if not any(map(is_text, cells)):
            return True
        if is_comment(cells) or not self.fills(cells):
            return False
        numbers = sum(is_number(cells[position]) for position in self.numeric)
        texts = sum(is_text(cells[position]) for position in self.numeric)
        return bool(self.numeric) and numbers >= texts

    def holds_units(self, cells: Sequence[str]) -> bool:
        """Whether the row has varied text or a unit, and no number, above the numeric columns."""
        if len(cells) != self.width or any(map(is_number, cells)):
            return False
        units = {cells[position] for position in self.numeric if is_text(cells[position])}
        return len(units) > 1 or any(map(_UNIT.match, units))


SAMPLE_ROWS = 300
_MOST_SUBHEADINGS = 3
_RULE = re.compile(r"[-=+:| ]*(---|===|-\+-)[-=+:| ]*")  # under the header, in Markdown or from SQL


class Layout(NamedTuple):
    titles: list[str]  # empty strings where there is no header
    first_line: int  # of the data
    spare: int = 0  # empty fields that end each row, beyond the header's


def find_layout(
    sample: Sequence[SampleRow], request: Request, unit: str = "line", row_names: bool = False
) -> Layout:
    """With `row_names`, rows may begin with a name for which the header has no field."""
    records = [record for record in sample if any(record.cells)]
    if not records:
        raise InputError(f"{request.source} is empty.")
    body = Body(records)
    check_width(request.source, body.width)
    header = _find_header(records, body, request)
    first = header or _first_row(records, body)
    above = [record for record in records if record.first_line < first.first_line]
    if not all(is_comment(record.cells) for record in above):
        request.notify(
            f"{request.source}: skipped the text above {unit} {first.first_line}, where the table "
            "seems to begin. If that is wrong, use --skip-lines and --has-header."
        )
    if header is None:
        return Layout([""] * body.width, first.first_line)
    below = [record for record in records if record.first_line > header.first_line]
    first_line = header.last_line + 1
    if below and all(map(_RULE.fullmatch, filter(None, below[0].cells))):
        first_line = below[0].last_line + 1
    else:
        for row in below[: _count_subheadings(below, body)]:
            units = listing(filter(None, row.cells), 4)
            request.notify(
                f"{request.source}: skipped {unit} {row.first_line} as units or labels: {units}."
            )
            first_line = row.last_line + 1
    return _fitted(_uncommented(header.cells, body.width), body, first_line, row_names)


def _count_subheadings(below: Sequence[SampleRow], body: Body) -> int:
    """The rows of units, or of a survey's questions and their codes, under the header."""
    rows = below[: min(_MOST_SUBHEADINGS, len(below) - 1)]
    for count, row in enumerate(rows, 1):
        if row.cells[0].startswith('{"ImportId":'):  # the last of them in a Qualtrics export
            return count
    return next((at for at, row in enumerate(rows) if not body.holds_units(row.cells)), len(rows))


def _find_header(records: Sequence[SampleRow], body: Body, request: Request) -> SampleRow | None:
    options = request.options
    if options.has_header is False:
        return None
    if options.has_header and options.skip_lines is not None:
        return records[0]
    positions = {str(number) for number in range(1, body.width + 1)}
    names = {folded(name) for name in request.wanted if name not in positions}
    by_position = bool(request.wanted) and not names
    header = _named_row(records, body, names) or _text_row(records, body, by_position)
    if header and not options.has_header and _may_be_data(header, body, names):
        request.notify(
            f"{request.source}: the first row, {listing(header.cells, 3)}, was read as names. If "
            "it is data, use --has-header no, and name columns by their position from 1."
        )
    if header or options.has_header:
        return header or _first_row(records, body)
    return _counting_row(_first_row(records, body), body, request)


def _may_be_data(header: SampleRow, body: Body, names: set[str]) -> bool:
    return len(names) == 1 and all(map(is_number, names)) and body.resembles(header.cells)


def _named_row(records: Sequence[SampleRow], body: Body, names: set[str]) -> SampleRow | None:
    """The row that holds the most wanted names, unless it merely holds them as values."""
    best, best_score = None, (0, 0)
    first_row = _first_row(records, body)
    for record in records:
        cells = _uncommented(record.cells, body.width)
        if record is not first_row and body.resembles(cells):
            continue
        found = {at: cell for at, cell in enumerate(cells) if folded(cell) in names}
        if all(map(is_number, found.values())) and not _numbers_are_names(cells, found, names):
            continue
        if any(at < body.width and body.columns[at].count(cell) > 1 for at, cell in found.items()):
            continue
        if is_comment(record.cells) and len(cells) != body.width:
            continue
        score = len(found), body.fills(cells) + (not is_comment(record.cells))
        if found and score > best_score:
            best, best_score = record, score
    return best


def _numbers_are_names(cells: Sequence[str], found: Sized, names: Sized) -> bool:
    """One wanted number may be there by chance, unless the row is a series, as years are."""
    series = [float(cell) for cell in cells if re.fullmatch(r"\d+(\.\d+)?", cell)]
    is_series = len(series) == sum(map(is_number, cells)) and (
        all(a < b for a, b in pairwise(series)) or all(a > b for a, b in pairwise(series))
    )
    return len(found) == len(names) and (len(found) > 1 or is_series)


def _text_row(records: Sequence[SampleRow], body: Body, by_position: bool) -> SampleRow | None:
    """The first row above the data that spans the table, or else the last that nearly does."""
    if by_position and not body.numeric:
        return None
    start = next((n for n, row in enumerate(records) if body.resembles(row.cells)), len(records))
    above = records[:start]
    for record in above:
        if body.fills(record.cells) and not is_comment(record.cells):
            return record
    if not above or by_position:
        return None
    cells = _uncommented(above[-1].cells, body.width)
    spans = body.fills(cells) if is_comment(above[-1].cells) else sum(map(bool, cells)) > 1
    return above[-1] if spans else None


def _first_row(records: Sequence[SampleRow], body: Body) -> SampleRow:
    """Where the data begin if there is no header."""
    for record in records:
        if body.resembles(record.cells) or (not body.numeric and body.fills(record.cells)):
            return record
    return records[0]


def _counting_row(first: SampleRow, body: Body, request: Request) -> SampleRow | None:
    """A first row of 0, 1, 2, … may be the names that pandas gives by default."""
    cells = first.cells[1:] if first.cells[0] == "" else first.cells
    counts = [[str(n) for n in range(start, start + len(cells))] for start in (0, 1)]
    if len(cells) < 2 or cells not in counts:
        return None
    fractional = sum(not column[-1].lstrip("-").isdigit() for column in body.columns)
    is_header = len(cells) > 2 and fractional > body.width / 2
    request.notify(
        f"{request.source}: the first row, {listing(cells, 3)}, could be names or data. It was "
        f"read as {'names' if is_header else 'data'}; --has-header yes or no settles it."
    )
    return first if is_header else None


def _uncommented(cells: list[str], width: int) -> list[str]:
    """A header may be written as a comment, as numpy.savetxt does."""
    if cells[0] in ("#", "%") and len(cells) == width + 1:
        return cells[1:]
    return [cells[0].removeprefix("# "), *cells[1:]]


def _fitted(titles: list[str], body: Body, first_line: int, row_names: bool) -> Layout:
    """Reconcile the header's width with the rows', where there is only one way to do so."""
    if not any(titles[body.width :]):
        titles = titles[: body.width]
    extra = body.columns[len(titles) :]
    if not any(map(any, extra)):
        return Layout(titles, first_line, spare=len(extra))
    if row_names and len(extra) == 1 and _are_row_names(body.columns[0]):
        return Layout(["", *titles], first_line)
    return Layout(titles, first_line)


def _are_row_names(cells: Sequence[str]) -> bool:
    if all(cell.isdecimal() for cell in cells):
        return all(int(earlier) < int(later) for earlier, later in pairwise(cells))
    return all(map(is_text, cells)) and len(set(cells)) == len(cells)
