"""Splits blocks of delimited text into chunks of cells, refusing any row of the wrong width.

A block of plain rows goes to polars. Any other block goes through the csv module, which is slower
but copes with quoted delimiters and comments, and can name the line at fault.
"""

import csv
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from hme_cli.errors import InputError
from hme_cli.limits import MAX_CELL_BYTES
from hme_cli.tables import splitting
from hme_cli.tables.header import Layout
from hme_cli.tables.names import counted
from hme_cli.tables.table import Chunk


class Parser:
    def __init__(self, blocks: Iterator[bytes], layout: Layout, delimiter: str, source: str):
        self.blocks = blocks
        self.delimiter = delimiter
        self.source = source
        self.width = len(layout.titles)
        self.spare = layout.spare
        self.line = layout.first_line  # the next to be read

    def chunks(self) -> Iterator[Chunk]:
        for block in self.blocks:
            if chunk := self.plain(block) or self.awkward(block):
                check_cell_sizes(chunk, self.source)
                yield chunk

    def plain(self, block: bytes) -> Chunk | None:
        """The block's rows, if every line splits at every delimiter into the right width."""
        delimiter = self.delimiter
        if delimiter == splitting.WIDE_GAPS:
            return None
        if delimiter == splitting.SPACES:
            block = b"\n".join([b" ".join(line.split()) for line in block.split(b"\n")])
        row = delimiter.encode() * (self.width + self.spare - 1) + b"\n"
        skeleton = block.translate(None, bytes(set(range(256)) - set(f'{delimiter}\n"'.encode())))
        rows = skeleton.count(b"\n")
        if skeleton.replace(b'""', b"") != row * rows:
            return None
        # polars counts the fields of the first line, which therefore must not be empty.
        first = delimiter.join("0" * (self.width + self.spare)).encode() + b"\n"
        cells = pl.read_csv(
            first + block,
            has_header=False,
            separator=delimiter,
            quote_char=None,
            infer_schema=False,
        )[1:]
        if any(column.null_count() < rows for column in cells.get_columns()[self.width :]):
            return None
        cells = cells[:, : self.width]
        self.line += rows
        return Chunk(
            _unquoted(cells) if b'"' in skeleton else cells, np.arange(-rows, 0) + self.line
        )

    def awkward(self, block: bytes) -> Chunk | None:
        pending = deque(_lines(block))
        rows, lines = [], []
        start = self.line
        try:
            for fields in splitting.split(self.feed(pending), self.delimiter):
                if row := self.fitted(fields, start):
                    rows.append(row)
                    lines.append(start)
                start = self.line
                if not pending:
                    break
        except csv.Error as error:
            if "limit" in str(error):
                raise oversized(self.source, start) from None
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
            return [None] * self.width if self.width == 1 or len(fields) > 1 else None
        if splitting.is_comment(fields):
            return None
        raise wrong_width(self.source, line, fields, self.width)


def _lines(block: bytes) -> list[str]:
    return block.decode().split("\n")[:-1]


def _unquoted(cells: pl.DataFrame) -> pl.DataFrame:
    trimmed = pl.all().str.strip_chars(" ")
    inside = trimmed.str.strip_prefix('"').str.strip_suffix('"').str.replace_all('""', '"')
    is_quoted = trimmed.str.starts_with('"') & trimmed.str.ends_with('"')
    if cells.width > 1:  # alone on its line, "" is a missing value rather than a blank line
        inside = inside.replace("", None)
    return cells.select(pl.when(is_quoted).then(inside).otherwise(pl.all()))


def wrong_width(source: str, line: int, fields: Sequence[str], width: int) -> InputError:
    return InputError(
        f"{source}, line {line}: {counted(len(fields), 'field')} where the table has {width}. "
        "Mend or remove the line, and quote any cell that holds the delimiter. "
        "If the layout was misjudged, use --delimiter or --skip-lines."
    )


def check_cell_sizes(chunk: Chunk, source: str) -> None:
    sizes = chunk.cells.select(pl.max_horizontal(pl.all().str.len_bytes())).to_series()
    if (too_long := sizes > MAX_CELL_BYTES).any():
        raise oversized(source, chunk.lines[too_long.arg_true()[0]])


def oversized(source: str, line: int) -> InputError:
    return InputError(
        f"{source}, line {line}: a cell exceeds the limit of {MAX_CELL_BYTES:,} bytes. "
        "Shorten it, or look for a quote that is not closed."
    )
