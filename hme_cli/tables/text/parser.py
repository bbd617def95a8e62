"""Splits blocks of delimited text into chunks of cells, refusing any row of the wrong width.

A block of plain rows goes to polars. Any other block goes through the csv module, which is slower
but copes with comments, stray quotes and line breaks in cells, and can name the line at fault.
"""

import csv
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from hme_cli.errors import InputError
from hme_cli.messages import counted
from hme_cli.tables.table import Chunk, Request, oversized
from hme_cli.tables.text import dialects
from hme_cli.tables.text.footnotes import note_on, opens_notes
from hme_cli.tables.text.header import Layout


class Parser:
    def __init__(self, blocks: Iterator[bytes], layout: Layout, delimiter: str, request: Request):
        self.blocks = blocks
        self.delimiter = delimiter
        self.request = request
        self.source = request.source
        self.width = len(layout.titles)
        self.spare = layout.spare
        self.line = layout.first_line  # the next to be read
        self.blank_line = 0  # the last that was met
        self.notes: tuple[int, list[str]] | None = None  # the line and fields with which they begin

    def chunks(self) -> Iterator[Chunk]:
        for block in self.blocks:
            if chunk := self.plain(block) or self.awkward(block):
                self.refuse_notes_above(chunk)
                yield chunk
        if self.notes:
            note_on(self.request, "line", self.notes[0], ", ".join(self.notes[1]))

    def refuse_notes_above(self, chunk: Chunk) -> None:
        """What seemed to be a footnote is a broken row if more rows follow it."""
        if self.notes and ((chunk.lines > self.notes[0]) & ~chunk.empty_rows()).any():
            raise wrong_width(self.source, *self.notes, self.width)

    def plain(self, block: bytes) -> Chunk | None:
        """The block's rows, if each line is one row of the right width, with no stray quote."""
        delimiter, fields = self.delimiter, self.width + self.spare
        if delimiter == dialects.WIDE_GAPS:
            return None
        if delimiter == dialects.SPACES:
            block = _single_spaced(block)
        if not _is_regular(block, delimiter, fields):
            return None
        # polars counts the fields of the first line, which therefore must not be empty.
        first = delimiter.join("0" * fields).encode() + b"\n"
        cells = pl.read_csv(
            first + block, has_header=False, separator=delimiter, infer_schema=False
        )
        cells = cells[1:]
        cells.columns = list(map(str, range(fields)))
        if fields > 1 and b'""' in block:  # alone on its line, "" is not a blank line
            cells = cells.select(pl.all().replace("", None))
        if any(column.null_count() < len(cells) for column in cells.get_columns()[self.width :]):
            return None
        self.line += len(cells)
        return Chunk(cells[:, : self.width], np.arange(-len(cells), 0) + self.line)

    def awkward(self, block: bytes) -> Chunk | None:
        pending = deque(_lines(block))
        rows, lines = [], []
        start = self.line
        try:
            for fields in dialects.split(self.feed(pending), self.delimiter):
                if row := self.fitted(fields, start):
                    rows.append(row)
                    lines.append(start)
                start = self.line
                if not pending:
                    break
        except csv.Error as error:
            if "limit" in str(error):
                raise oversized(f"{self.source}, line {start}") from None
            raise InputError(
                f"{self.source}, line {start}: a quoted cell is not closed, or text follows its "
                'closing quote. Write a quote inside quotes as "".'
            ) from None
        return Chunk.of_rows(rows, lines) if rows else None

    def feed(self, pending: deque[str]) -> Iterator[str]:
        """The pending lines, and those of further blocks if a quoted cell runs on into them."""
        while pending:
            self.line += 1
            yield pending.popleft()
            if not pending:
                pending.extend(_lines(next(self.blocks, b"")))

    def fitted(self, fields: list[str], line: int) -> list[str | None] | None:
        """The row's cells, or None for a line that is not a row."""
        if self.width <= len(fields) <= self.width + self.spare and not any(fields[self.width :]):
            # Alone on its line, "" is a missing value rather than a blank line.
            return (
                [fields[0]] if self.width == 1 else [cell or None for cell in fields[: self.width]]
            )
        if not "".join(fields).strip():
            self.blank_line = line
            return [None] * self.width if self.width == 1 or len(fields) > 1 else None
        if dialects.is_comment(fields):
            return None
        if self.notes or opens_notes(fields, self.blank_line == line - 1):
            self.notes = self.notes or (line, fields)
            return None
        raise wrong_width(self.source, line, fields, self.width)


def _lines(block: bytes) -> list[str]:
    return block.decode().split("\n")[:-1]


def _single_spaced(block: bytes) -> bytes:
    block = block.replace(b"\t", b" ")
    while b"  " in block:
        block = block.replace(b"    ", b" ").replace(b"  ", b" ")
    return block.replace(b" \n", b"\n").replace(b"\n ", b"\n").removeprefix(b" ")


def _is_regular(block: bytes, delimiter: str, fields: int) -> bool:
    marks = f'{delimiter}\n"'.encode()
    skeleton = block.translate(None, bytes(set(range(256)) - set(marks)))
    expected = (delimiter.encode() * (fields - 1) + b"\n") * skeleton.count(b"\n")
    if b'"' not in skeleton:
        return skeleton == expected
    letters = np.frombuffer(block, np.uint8)
    quotes = np.flatnonzero(letters == ord('"'))
    # Before the block's first letter comes, at index −1, its final line feed.
    beside = np.concatenate([letters[quotes[::2] - 1], letters[quotes[1::2] + 1]])
    if beside.tobytes().translate(None, marks):
        return False
    if delimiter == dialects.SPACES:  # those within quotes may have been changed
        return skeleton.replace(b'""', b"") == expected
    bones = np.frombuffer(skeleton, np.uint8)
    is_quote = bones == ord('"')
    return bones[~(is_quote | np.logical_xor.accumulate(is_quote))].tobytes() == expected


def wrong_width(source: str, line: int, fields: Sequence[str], width: int) -> InputError:
    return InputError(
        f"{source}, line {line}: {counted(len(fields), 'field')} where the table has {width}. "
        "Mend or remove the line, and quote any cell that holds the delimiter. "
        "If the layout was misjudged, use --delimiter or --skip-lines."
    )
