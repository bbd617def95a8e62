"""Reads one sheet of an xlsx, xls or ods workbook."""

import io
import re
import zipfile
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from hme_cli.errors import InputError, suggestion
from hme_cli.limits import MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES
from hme_cli.messages import listing
from hme_cli.tables.formats.source import DAMAGE
from hme_cli.tables.names import PADDING, folded
from hme_cli.tables.table import CHUNK_CELLS, Chunk, Request, Table
from hme_cli.tables.text.dialects import SampleRow
from hme_cli.tables.text.footnotes import without_footnotes
from hme_cli.tables.text.header import SAMPLE_ROWS, Layout, find_layout

_SHEET = re.compile(r"xl/worksheets/[^/]+\.xml")
# A cell of xlsx with a style and a number: what precedes the style, what follows, and the number.
_STYLED = re.compile(
    rb'(<c\b[^>]*?) s="\d+"([^>/]*>\s*(?:<f\b[^>]*>(?:[^<]*</f>)?\s*)?'
    rb"<v>(-?\d+\.?\d*(?:[eE][-+]?\d+)?)</v>)"
)
_MOST_DAYS = 999_999_999  # of Python's timedelta


def read_workbook(content: Path | bytes, request: Request) -> Table:
    packed = content.read_bytes() if isinstance(content, Path) else content
    try:
        if packed.startswith(b"PK"):
            _check_size(packed, request.source)
        sheet = _loaded(packed, request)
    except InputError:
        raise
    except (CalamineError, *DAMAGE, RuntimeError, ValueError) as error:
        raise InputError(
            f"{request.source} is not a readable workbook ({error}). "
            "It may be truncated, or another kind of document; if it has a password, remove that."
        ) from None
    # Stored numbers are spelt with the same mark as any that were typed in as text.
    decimal = request.options.decimal or "."
    sample = list(islice(_records(sheet, decimal, request.options.skip_lines or 0), SAMPLE_ROWS))
    layout = find_layout(sample, request, unit="row")
    records = _unmerged(_records(sheet, decimal, layout.first_line - 1), sheet)
    chunks = without_footnotes(_chunks(records, layout), request, "row")
    form = f"workbook, sheet {sheet.name!r}"
    return Table(request.source, form, layout.titles, chunks, unit="row", decimal=decimal)


def _loaded(packed: bytes, request: Request) -> CalamineSheet:
    """calamine fails at a date or a duration of a billion days, so those are read as numbers."""
    if sheet := _sound_sheet(packed, request):
        return sheet
    if packed.startswith(b"PK") and (sheet := _sound_sheet(_vast_unstyled(packed), request)):
        return sheet
    raise InputError(
        f"{request.source} has a date or a duration of over a billion days. "
        "Format that cell as a number, or save the table as xlsx or CSV."
    )


def _sound_sheet(packed: bytes, request: Request) -> CalamineSheet | None:
    notes: list[str] = []
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(packed))
        sheet = _choose_sheet(workbook, request._replace(notify=notes.append))
        deque(sheet.iter_rows() if sheet.height else (), maxlen=0)
    except BaseException as error:  # a panic in Rust is no Exception, and cannot be imported
        if isinstance(error, OverflowError) or "TimeDelta" in str(error):
            return None
        raise
    for note in notes:
        request.notify(note)
    return sheet


def _vast_unstyled(packed: bytes) -> bytes:
    def plain(cell: re.Match[bytes]) -> bytes:
        return cell[0] if abs(float(cell[3])) < _MOST_DAYS else cell[1] + cell[2]

    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(packed)) as old, zipfile.ZipFile(copy, "w") as new:
        for name in dict.fromkeys(old.namelist()):
            content = old.read(name)
            new.writestr(name, _STYLED.sub(plain, content) if _SHEET.match(name) else content)
    return copy.getvalue()


def _check_size(packed: bytes, source: str) -> None:
    """A sheet is loaded whole, as a full grid out to its farthest cell."""
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"{source} unpacks to more than the limit of {MAX_WORKBOOK_BYTES:,} bytes. "
                "Save the table as CSV or Parquet."
            )
        for name in filter(_SHEET.match, archive.namelist()):
            with archive.open(name) as sheet:
                head = sheet.read(4096)
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', head)
                if corner and _column_number(corner[1]) * int(corner[2]) > MAX_SHEET_CELLS:
                    _check_filled_cells(head + sheet.read(), source)


def _check_filled_cells(sheet: bytes, source: str) -> None:
    """A sheet's stated size counts the cells that are merely formatted, which are not loaded."""
    column, row = b"A", 1
    for cell in re.finditer(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>\s*<(?!/c>)', sheet):
        column, row = max(column, cell[1], key=_column_number), max(row, int(cell[2]))
        if _column_number(column) * row > MAX_SHEET_CELLS:
            raise InputError(
                f"{source} has a sheet that reaches cell {column.decode()}{row}, beyond the "
                f"limit of {MAX_SHEET_CELLS:,} cells. Clear stray cells, or save the table as CSV."
            )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**power for power, letter in enumerate(letters[::-1]))


def _choose_sheet(workbook: CalamineWorkbook, request: Request) -> CalamineSheet:
    """The sheet asked for, or else the first of those that hold the most wanted names."""
    if request.options.sheet is not None:
        name = _sheet_name(request.options.sheet, workbook.sheet_names, request.source)
        return workbook.get_sheet_by_name(name)
    visible = [s.name for s in workbook.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    sheets = [sheet for sheet in map(workbook.get_sheet_by_name, visible) if sheet.height]
    if not sheets:
        raise InputError(f"{request.source} is empty.")
    wanted = set(map(folded, request.wanted))

    def merit(sheet: CalamineSheet) -> tuple[int, bool]:
        rows = islice(_records(sheet, ".", 0), SAMPLE_ROWS)
        names = max(len(wanted.intersection(map(folded, row.cells))) for row in rows)
        return names, min(sheet.height, sheet.width) > 1

    if len(sheets) == 1:
        return sheets[0]
    chosen = max(sheets, key=merit)
    request.notify(
        f"{request.source} has the sheets {listing(sheet.name for sheet in sheets)}; "
        f"read {chosen.name!r}. Choose another with --sheet."
    )
    return chosen


def _sheet_name(asked: str, names: list[str], source: str) -> str:
    known = {str(number): name for number, name in enumerate(names, 1)}
    known |= {folded(name): name for name in names}
    if folded(asked) not in known:
        raise InputError(
            f"{source} has no sheet {asked!r}.{suggestion(asked, names)} "
            f"Its sheets are {listing(names)}."
        )
    return known[folded(asked)]


def _records(sheet: CalamineSheet, decimal: str, skipped: int) -> Iterator[SampleRow]:
    rows = enumerate(sheet.iter_rows() if sheet.height else (), 1)
    for number, row in islice(rows, skipped, None):
        yield SampleRow([_spelt(value, decimal) for value in row], number, number)


def _unmerged(records: Iterator[SampleRow], sheet: CalamineSheet) -> Iterator[SampleRow]:
    """A cell that is merged down several rows belongs to each of them."""
    starts: dict[int, list[tuple[int, int]]] = {}
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        starts.setdefault(top + 1, []).append((left - (sheet.start or (0, 0))[1], bottom + 1))
    running: dict[int, tuple[str, int]] = {}  # by position: the cell, and the last row to have it
    for record in records:
        for position, last in starts.get(record.first_line, ()):
            if 0 <= position < len(record.cells):
                running[position] = record.cells[position], last
        for position, (cell, last) in running.items():
            if record.first_line <= last:
                record.cells[position] = cell
        yield record


def _spelt(value: object, decimal: str) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return str(value).strip(PADDING)


def _chunks(records: Iterator[SampleRow], layout: Layout) -> Iterator[Chunk]:
    while batch := list(islice(records, CHUNK_CELLS // len(layout.titles))):
        rows = [[cell or None for cell in record.cells] for record in batch]
        yield Chunk.of_rows(rows, [record.first_line for record in batch])
