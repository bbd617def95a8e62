"""Reads Parquet and Feather."""

import io
import json
import os
import re
from contextlib import suppress
from pathlib import Path

import polars as pl

from hme_cli.tables.formats.source import BLOCK_BYTES, Content
from hme_cli.tables.frames import frame_table, readable
from hme_cli.tables.table import Request, Table

PARQUET = rb"PAR1[\x00-\x08\x10-\x1f]"
FEATHER = rb"ARROW1\x00\x00"
ARROW_STREAM = rb"\xff\xff\xff\xff...\x00.\x00\x00\x00"


def read_arrow(content: Content, request: Request) -> Table:
    # Otherwise polars panics at a zone such as +05:30, even in a column that is not wanted.
    os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")
    for name in ("pandas.period", "pandas.interval"):  # polars 1 warns, and takes them for numbers
        if not pl.get_extension_type(name):
            pl.register_extension_type(name, pl.Extension)
    whole = content.whole()
    file = whole.absolute() if isinstance(whole, Path) else io.BytesIO(whole)
    form = "Parquet" if re.match(PARQUET, content.head) else "Feather"
    with readable(request.source, form):
        if form == "Parquet":
            scan = pl.scan_parquet(file, glob=False, hive_partitioning=False)
        elif re.match(FEATHER, content.head):
            scan = pl.scan_ipc(file, glob=False, hive_partitioning=False)
        else:
            scan = pl.read_ipc_stream(file).lazy()
    return frame_table(scan, request.source, form, _pandas_categories(whole))


def _pandas_categories(whole: Path | bytes) -> set[str]:
    """Categories of numbers are stored as numbers; only pandas's note in the footer tells."""
    with whole.open("rb") if isinstance(whole, Path) else io.BytesIO(whole) as stream:
        stream.seek(max(0, stream.seek(0, os.SEEK_END) - BLOCK_BYTES))
        footer = stream.read()
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        text = footer[footer.rindex(b'{"index_columns":') :].decode(errors="replace")
        columns = json.JSONDecoder().raw_decode(text)[0]["columns"]
        return {c["field_name"] for c in columns if c["pandas_type"] == "categorical"}
    return set()
