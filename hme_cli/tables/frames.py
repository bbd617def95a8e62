"""Reads tables whose columns already have types: Parquet files and data frames."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from hme_cli.errors import InputError
from hme_cli.tables.table import CHUNK_CELLS, Chunk, Table


def read_parquet(content: Path | bytes, source: str) -> Table:
    if isinstance(content, Path):
        scan = pl.scan_parquet(content.absolute(), glob=False, hive_partitioning=False)
    else:
        scan = pl.scan_parquet(io.BytesIO(content))
    return frame_table(scan, source, "Parquet")


def frame_table(frame: pl.LazyFrame, source: str, form: str) -> Table:
    with _readable(source, form):
        types = frame.collect_schema()
    nominal = frozenset(
        position
        for position, dtype in enumerate(types.dtypes())
        if isinstance(dtype, pl.Categorical | pl.Enum)
    )
    chunks = _chunks(frame, len(types), source, form)
    names = types.names()
    return Table(source, form, names, chunks, unit="row", decimal=".", nominal=nominal, typed=True)


def _chunks(frame: pl.LazyFrame, width: int, source: str, form: str) -> Iterator[Chunk]:
    start, rows = 0, 4 * CHUNK_CELLS // max(width, 1)
    with _readable(source, form):
        while (part := frame.slice(start, rows).collect()).height:
            cells = {str(position): _plain(column) for position, column in enumerate(part)}
            yield Chunk(pl.DataFrame(cells), np.arange(part.height) + start + 1)
            start += part.height


def _plain(column: pl.Series) -> pl.Series:
    """The column as numbers or as text."""
    if column.dtype.is_numeric():
        return column
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
        return pl.Series([None if cell is None else str(cell) for cell in column.to_list()])
    return column.cast(pl.String)


@contextmanager
def _readable(source: str, form: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{source} is damaged or truncated {form}: {reason}.") from None
