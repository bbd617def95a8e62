"""Reads delimited or space-aligned text, whose layout is judged from its first lines."""

import re
from collections.abc import Iterator
from itertools import chain

from hme_cli.tables.table import Request, Table, oversized
from hme_cli.tables.text import dialects
from hme_cli.tables.text.dialects import likely_delimiters
from hme_cli.tables.text.footnotes import without_footnotes
from hme_cli.tables.text.header import SAMPLE_ROWS, find_layout
from hme_cli.tables.text.parser import Parser

_SAMPLE_BYTES = 2**17
_EMPTY_BETWEEN_TABS = re.compile(r"(^|\t)\t\S")


def read_delimited(blocks: Iterator[bytes], request: Request) -> Table:
    skipped = request.options.skip_lines or 0
    blocks = _after(blocks, skipped)
    head = next(blocks, b"")
    if len(head) < _SAMPLE_BYTES:  # such as when the last line has no ending
        head += next(blocks, b"")
    lines = _sample(head)
    given = request.options.separator
    delimiter, *rivals = [given] if given else likely_delimiters(lines, request.wanted)
    records = dialects.sample_records(lines, delimiter, skipped + 1)
    if not records and any(lines):
        raise oversized(f"{request.source}, line {skipped + 1}")
    # In CSV, a stray delimiter is likelier than row names, unless they are quoted as R does.
    row_names = delimiter.isspace() or all(line.startswith('"') for line in lines if line)
    layout = find_layout(records, request, row_names=row_names)
    body = _after(chain([head], blocks), layout.first_line - skipped - 1)
    chunks = without_footnotes(Parser(body, layout, delimiter, request).chunks(), request, "line")
    form = dialects.form_of(delimiter)
    if rivals and not any(layout.titles):  # a header would have settled it
        request.notify(
            f"{request.source} was read as {form}, but could be {dialects.form_of(rivals[0])}. "
            "--delimiter settles it."
        )
    elif not given and delimiter.startswith(" ") and any(map(_EMPTY_BETWEEN_TABS.search, lines)):
        request.notify(
            f"{request.source} has uneven tabs, which were read as mere spacing. "
            "If they mark empty cells, use --delimiter tab."
        )
    return Table(request.source, form, layout.titles, chunks, delimiter=delimiter)


def _sample(head: bytes) -> list[str]:
    """The first lines: fewer if they are long, but enough to hold a header and some data."""
    most = min(SAMPLE_ROWS, max(20, head.count(b"\n", 0, _SAMPLE_BYTES)))
    return [line.decode() for line in head.split(b"\n", most)[:-1]]


def _after(blocks: Iterator[bytes], lines: int) -> Iterator[bytes]:
    for block in blocks:
        if lines:
            *skipped, block = block.split(b"\n", lines)
            lines -= len(skipped)
        if block:
            yield block
