"""Streams a table through a fitted schema, in batches of bounded size."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from hme_cli.config.data import DataSettings
from hme_cli.errors import InputError
from hme_cli.messages import listing
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Schema
from hme_cli.tables.cells import CellReader
from hme_cli.tables.encoding import Encoder
from hme_cli.tables.formats import open_table
from hme_cli.tables.names import PADDING, match_names
from hme_cli.tables.rows import Rows
from hme_cli.tables.table import CHUNK_CELLS, Chunk, Notify, Table

_BATCH_ROWS = 2**16


class Batch(NamedTuple):
    x: Floats  # (rows, 1 + features)
    t: Floats | None  # as in a Dataset, if the rows are labelled
    kept: dict[str, pl.Series]  # the cells of the columns to copy through, as text


def read_inputs(
    source: str,
    schema: Schema,
    options: DataSettings,
    notify: Notify,
    *,
    keep: Sequence[str] = (),
    labelled: bool = False,
) -> Iterator[Batch]:
    """One row per row of the file; but if `labelled`, only the rows that have their targets."""
    wanted = [*schema.inputs, *(target.column for target in schema.targets if labelled)]
    with open_table(source, options, wanted, notify) as table:
        yield from encode_table(table, schema, options, notify, keep=keep, labelled=labelled)


def encode_table(
    table: Table,
    schema: Schema,
    options: DataSettings,
    notify: Notify,
    *,
    keep: Sequence[str] = (),
    labelled: bool = False,
) -> Iterator[Batch]:
    encoder = Encoder(schema)
    markers = (*schema.missing_values, *options.missing_values)
    positions = locate_columns(table, schema, labelled, notify)
    dated = {positions[name] for name in schema.inputs}
    reader = CellReader(table, options.decimal, markers, notify, dated)
    kept = dict(zip(keep, match_names(keep, table.names, table.source, "--keep"), strict=True))
    used = 0
    chunks = table.chunks if table.typed else _without_padding(table, notify)
    for chunk in _bounded(chunks, len(schema.features)):
        rows = Rows.read(chunk, reader, positions, encoder.matchers)
        t = None
        if labelled:
            known, t = encoder.known_targets(rows)
            rows, chunk = rows.where(known), chunk.where(known)
        used += len(chunk.lines)
        if len(chunk.lines):
            copies = {asked: _text(chunk, table.positions[name]) for asked, name in kept.items()}
            yield Batch(encoder.x(rows), t, copies)
    for warning in encoder.warnings():
        notify(f"{table.source}: {warning}")
    if not used:
        lack = "no rows with a known target" if encoder.unlabelled else "a header but no rows"
        raise InputError(f"{table.source} has {lack}.")


def locate_columns(table: Table, schema: Schema, labelled: bool, notify: Notify) -> dict[str, int]:
    """The position in the table of each column that the model needs."""
    targets = [target.column for target in schema.targets]
    needed = [*schema.inputs, *(targets if labelled else ())]
    by_position = not table.has_header and all(name.isdecimal() for name in needed)
    if by_position and len(table.names) == len(needed) < max(map(int, needed)):
        in_order = sorted(needed, key=int)
        notify(
            f"{table.source} has no header; read its columns as {listing(in_order)} of training."
        )
        return {name: position for position, name in enumerate(in_order)}
    last = max(map(int, needed)) if by_position else 0
    passed = [name for name in targets if name.isdecimal() and int(name) < last]
    if passed and not labelled and len(table.names) >= last:
        notify(
            f"{table.source} has no header; read its columns as in training, "
            f"with the target in column {listing(passed)}."
        )
    reserved = {*schema.inputs, *targets}
    names = match_names(needed, table.names, table.source, "needed by the model", reserved)
    if len(set(names)) < len(names):
        alike = [name for name, match in zip(needed, names, strict=True) if names.count(match) > 1]
        raise InputError(f"{table.source} has one column for {listing(alike)}; each needs its own.")
    return {name: table.positions[match] for name, match in zip(needed, names, strict=True)}


def _without_padding(table: Table, notify: Notify) -> Iterator[Chunk]:
    """Drop the empty rows that spreadsheets leave below a table.

    An empty row above other rows is a row of missing values, and so is a lone one at the end,
    unless it is merely a blank line.
    """
    held = np.zeros(0, int)  # the lines of the empty rows since the last filled one
    for chunk in table.chunks:
        filled = np.flatnonzero(~chunk.empty_rows())
        end = filled[-1] + 1 if filled.size else 0
        if end:
            yield Chunk(chunk.cells.clear(len(held)), held)
            yield chunk.part(0, end)
            held = held[:0]
        held = np.concatenate([held, chunk.lines[end:]])
    if len(held) and len(table.names) > 1:
        if len(held) == 1:
            yield Chunk(chunk.cells.clear(1), held)
        else:
            notify(f"{table.source}: ignored {len(held):,} empty rows below the table.")


def _bounded(chunks: Iterator[Chunk], features: int) -> Iterator[Chunk]:
    rows = min(_BATCH_ROWS, CHUNK_CELLS // (1 + features))
    for chunk in chunks:
        for start in range(0, len(chunk.lines), rows):
            yield chunk.part(start, start + rows)


def _text(chunk: Chunk, position: int) -> pl.Series:
    return chunk.cells.to_series(position).cast(pl.String).str.strip_chars(PADDING)
