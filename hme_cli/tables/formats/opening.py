"""Opens a table of any supported format, which is known by its content."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain

from hme_cli.config.data import DataSettings
from hme_cli.errors import InputError
from hme_cli.tables.formats import archive, arrow
from hme_cli.tables.formats.arff import is_arff, read_arff
from hme_cli.tables.formats.delimited import read_delimited
from hme_cli.tables.formats.foreign import refuse_foreign_bytes, refuse_foreign_text
from hme_cli.tables.formats.json_lines import is_json_lines, read_json_lines
from hme_cli.tables.formats.source import Content, opened, source_name
from hme_cli.tables.formats.statistical import STATISTICAL, read_statistical
from hme_cli.tables.table import Notify, Request, Table
from hme_cli.tables.text.charsets import text_blocks

_XLS = rb"\xd0\xcf\x11\xe0"
_MOST_ARCHIVES = 2  # one within another


@contextmanager
def open_table(
    source: str, options: DataSettings, wanted: Sequence[str], notify: Notify
) -> Iterator[Table]:
    """`source` is a path, or `-` for standard input."""
    with ExitStack() as stack:
        content = stack.enter_context(opened(source))
        yield _read(content, Request(source_name(source), options, wanted, notify), stack)


def _read(content: Content, request: Request, stack: ExitStack, depth: int = 0) -> Table:
    def begins(*openings: bytes) -> bool:
        return any(re.match(opening, content.head, re.DOTALL) for opening in openings)

    if begins(archive.ZIP, archive.TAR, _XLS):
        whole, is_zip = content.whole(), begins(archive.ZIP)
        if begins(_XLS) or (is_zip and archive.is_workbook(whole)):
            from hme_cli.tables.formats.workbook import read_workbook

            return read_workbook(whole, request)
        if depth == _MOST_ARCHIVES:
            raise InputError(f"{request.source} has archives within archives. Unpack it.")
        name, member = stack.enter_context(archive.only_table(whole, is_zip, request.source))
        table = _read(member, request, stack, depth + 1)
        table.form += f", in the archive's {name!r}"
        return table
    if begins(arrow.PARQUET, arrow.FEATHER, arrow.ARROW_STREAM):
        return arrow.read_arrow(content, request)
    if begins(STATISTICAL):
        return read_statistical(content, request)
    refuse_foreign_bytes(content.head, request.source)
    blocks = text_blocks(content, request)
    head = next(blocks)
    if head.count(b"\n") == 1:  # a last line without an ending comes in a block of its own
        head += next(blocks, b"")
    if is_json_lines(head):
        return read_json_lines(chain([head], blocks), request)
    refuse_foreign_text(head, request.source)
    reader = read_arff if is_arff(head) else read_delimited
    return reader(chain([head], blocks), request)
