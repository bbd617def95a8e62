"""Tells the notes below a table from its rows."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from hme_cli.messages import shortened
from hme_cli.tables.cells.spelling import is_number
from hme_cli.tables.table import Chunk, Request

_MOST_LINES = 50
_OPENING = re.compile(r"(?i)\W*(sources?|(foot)?notes?|n\.?b\.?) ?:|[*†‡©]+ ?\w|\(\d+ rows?\)$")
_WORDS = re.compile(r"[^\W\d]{2}\W* .*[^\W\d]{2}")


def opens_notes(cells: Sequence[str], after_gap: bool) -> bool:
    """Whether a line that does not fill the table is a note, and not a row that was cut short."""
    text = " ".join(cells).strip()
    is_prose = _WORDS.search(text[:200]) and (len(cells) > 3 or not any(map(is_number, cells)))
    return bool(_OPENING.match(text) or (after_gap and is_prose))


def note_on(request: Request, unit: str, line: int, text: str) -> None:
    request.notify(
        f"{request.source}: skipped the text from {unit} {line} on, as notes below the table: "
        f"{shortened(text, 40)!r}."
    )


def without_footnotes(chunks: Iterator[Chunk], request: Request, unit: str) -> Iterator[Chunk]:
    """For notes that a spreadsheet has padded to the table's width: they fill the first cell."""
    held, last_line = None, None
    for chunk in chunks:
        if held is not None and len(held.lines):
            chunk = Chunk(pl.concat([held.cells, chunk.cells]), np.append(held.lines, chunk.lines))
        rest = Chunk(chunk.cells[:, 1:], chunk.lines)
        filled = np.flatnonzero(~rest.empty_rows()) if rest.cells.width else [len(chunk.lines) - 1]
        end = int(filled[-1]) + 1 if len(filled) else 0
        if end + _MOST_LINES < len(chunk.lines):
            written = np.flatnonzero(~chunk.empty_rows())
            end = max(end, int(written[-_MOST_LINES]) if len(written) >= _MOST_LINES else 0)
        if end:
            last_line = chunk.lines[end - 1]
            yield chunk.part(0, end)
        held = chunk.part(end, len(chunk.lines))
    if held is None:
        return
    end = 0
    for row, (line, text) in enumerate(zip(held.lines, held.cells.to_series(0), strict=True)):
        if text is None or last_line is None:
            continue
        if opens_notes([text], line > last_line + 1):
            note_on(request, unit, line, text)
            held = held.part(0, end)
            break
        end, last_line = row + 1, line
    if len(held.lines):
        yield held
