"""Opens a table of any supported format, which is known by its content."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain

from hme_cli.config.data import DataSettings
from hme_cli.errors import InputError
from hme_cli.tables.formats.arff import is_arff, read_arff
from hme_cli.tables.formats.delimited import read_delimited
from hme_cli.tables.formats.source import Content, opened, source_name
from hme_cli.tables.frames import read_parquet
from hme_cli.tables.table import Notify, Request, Table
from hme_cli.tables.text.charsets import text_blocks

_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FOREIGN_TEXT = {
    "JSON": rb'\s*(\[\s*[{\[]\s*["\d-]|\{\s*")',
    "HTML or XML": rb"(?i)\s*<(!doctype|html|\?xml|table)\b",
    "a PDF": rb"%PDF-",
}


@contextmanager
def open_table(
    source: str, options: DataSettings, wanted: Sequence[str], notify: Notify
) -> Iterator[Table]:
    """`source` is a path, or `-` for standard input."""
    with opened(source) as content:
        yield _read(content, Request(source_name(source), options, wanted, notify))


def _read(content: Content, request: Request) -> Table:
    if re.match(rb"PAR1[\x00-\x08\x10-\x1f]", content.head):
        return read_parquet(content.whole(), request.source)
    if content.head.startswith(_WORKBOOK_MAGIC):
        from hme_cli.tables.formats.workbook import read_workbook

        return read_workbook(content.whole(), request)
    blocks = text_blocks(content, request)
    head = next(blocks)
    _refuse_foreign(head[:4096], request.source)
    reader = read_arff if is_arff(head) else read_delimited
    return reader(chain([head], blocks), request)


def _refuse_foreign(head: bytes, source: str) -> None:
    kinds = [kind for kind, opening in _FOREIGN_TEXT.items() if re.match(opening, head)]
    if len(re.findall(rb"[\x01-\x06\x0e-\x19]", head)) > len(head) / 50:
        kinds.append("binary data")
    if kinds:
        raise InputError(
            f"{source} seems to be {kinds[0]}, not a table. Save it as CSV, xlsx, Parquet or ARFF."
        )
