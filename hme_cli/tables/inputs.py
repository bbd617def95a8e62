"""Streams a table through a fitted schema, in batches of bounded size."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from hme_cli.config.data import DataSettings
from hme_cli.errors import InputError
from hme_cli.messages import listing
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema
from hme_cli.tables.cells.dates import LAST_DAY
from hme_cli.tables.cells.markers import Markers
from hme_cli.tables.cells.reader import CellReader
from hme_cli.tables.cells.rows import sound_text
from hme_cli.tables.cells.times import TimeReader
from hme_cli.tables.features.companions import Companions
from hme_cli.tables.features.encoder import Encoder
from hme_cli.tables.formats.opening import open_table
from hme_cli.tables.names import has_name, match_names
from hme_cli.tables.table import CHUNK_CELLS, Chunk, Notify, Table

_BATCH_ROWS = 2**16


class Batch(NamedTuple):
    data: Dataset  # its weights are 1, and t has no columns unless the rows are labelled
    kept: dict[str, pl.Series]  # the cells of the columns to copy through, as text
    place: Callable[[int], str]  # where a row is in the file, for a message

    @property
    def x(self) -> Floats:
        return self.data.x

    @property
    def t(self) -> Floats | None:
        return self.data.t if self.data.t.shape[1] else None


def read_inputs(
    source: str, schema: Schema, options: DataSettings, notify: Notify, **choices: Any
) -> Iterator[Batch]:
    """`encode_table` for a file."""
    needed = needed_columns(schema, choices.get("labelled", False))
    with open_table(source, options, needed, notify) as table:
        yield from encode_table(table, schema, options, notify, **choices)


def encode_table(
    table: Table,
    schema: Schema,
    options: DataSettings,
    notify: Notify,
    *,
    keep: Sequence[str] = (),
    labelled: bool = False,
    every_row: bool = False,
) -> Iterator[Batch]:
    """One row per row of the table; but if `labelled`, only the rows that have their targets.

    With `every_row` the others are kept too, and have NaN in t.
    """
    encoder = Encoder(schema)
    positions = locate_columns(table, schema, labelled, notify)
    reader = model_reader(table, encoder, positions, options, notify)
    kept = dict(zip(keep, match_names(keep, table.names, table.source, "--keep"), strict=True))
    used, spelt = 0, encoder.labels
    chunks = table.chunks if table.typed else _without_padding(table, notify)
    for chunk in _bounded(chunks, len(schema.features)):
        rows = reader.rows(chunk, positions, spelt)
        if labelled and not every_row:
            known, t = encoder.known_targets(rows)
            rows, chunk = rows.where(known), chunk.where(known)
        else:
            t = encoder.t(rows) if labelled else np.empty((len(rows.lines), 0))
        used += len(chunk.lines)
        if len(chunk.lines):
            copies = {
                asked: sound_text(table.text(chunk, table.positions[name]), rows.place)
                for asked, name in kept.items()
            }
            yield Batch(encoder.dataset(rows, t), copies, rows.place)
    for warning in [*reader.markers.unmatched(options), *encoder.warnings()]:
        notify(f"{table.source}: {warning}")
    if not used:
        lack = "no rows with a known target" if encoder.unlabelled else "a header but no rows"
        raise InputError(f"{table.source} has {lack}.")


def model_reader(
    table: Table,
    encoder: Encoder,
    positions: Mapping[str, int],
    options: DataSettings,
    notify: Notify,
) -> CellReader:
    """Gives each cell the meaning that it had in training, whatever the format is now."""
    schema = encoder.schema
    labels = {positions[name]: found for name, found in encoder.labels.items() if name in positions}
    markers = Markers(
        [
            *(m for m in schema.missing_values if m not in options.not_missing),
            *options.missing_values,
        ],
        [*schema.not_missing, *options.not_missing],
        table.typed,
        labels,
    )
    dated = {positions[name] for name in encoder.inputs}
    # A model with such a range was fitted to a date's digits, as in 20240131, and not to its day.
    digits = {
        positions.get(f.column) for f in schema.features if f.low > LAST_DAY and not f.notation
    }
    table.date_patterns = {at: p for at, p in table.date_patterns.items() if at in dated - digits}
    reader = CellReader(table, options.decimal, markers, notify, dated)
    numbers = (f for f in encoder.features.values() if f.kind == "number")
    reader.times = TimeReader({f.column: f.notation for f in numbers}, notify)
    return reader


def needed_columns(schema: Schema, labelled: bool, set_aside: bool = False) -> list[str]:
    """Those that new rows must have; with `set_aside`, also the inputs that they may lack."""
    spare = set() if set_aside else set(schema.set_aside)
    names = [name for name in schema.inputs if name not in spare]
    names += [target.column for target in schema.targets if labelled]
    return list(dict.fromkeys([*names, *filter(None, [schema.exposure, schema.trials])]))


def locate_columns(table: Table, schema: Schema, labelled: bool, notify: Notify) -> dict[str, int]:
    """The position in the table of each column that the model needs, or can use."""
    targets = [target.column for target in schema.targets]
    if shifted := _shifted_positions(table, schema, labelled, notify):
        return shifted
    reserved = {*schema.inputs, *targets, *Companions.of(schema).named().values()}
    needed = needed_columns(schema, labelled)
    for name, consequence in [
        (schema.censoring if labelled else None, "no target is taken as censored"),
        (schema.groups, "each row is a new group"),
    ]:
        if name is None or name in needed:
            continue
        if has_name(name, table.names, reserved):
            needed.append(name)
        else:
            notify(f"{table.source} has no column {name!r}, so {consequence}.")
    names = match_names(needed, table.names, table.source, "needed by the model", reserved)
    if len(set(names)) < len(names):
        alike = [name for name, match in zip(needed, names, strict=True) if names.count(match) > 1]
        raise InputError(f"{table.source} has one column for {listing(alike)}; each needs its own.")
    return {name: table.positions[match] for name, match in zip(needed, names, strict=True)}


def _shifted_positions(
    table: Table, schema: Schema, labelled: bool, notify: Notify
) -> dict[str, int] | None:
    """For a table without a header that holds only the columns that training used."""
    needed = needed_columns(schema, labelled, set_aside=True)
    if table.has_header or not needed or not all(name.isdecimal() for name in needed):
        return None
    last = max(map(int, needed))
    if len(table.names) == len(needed) < last:
        in_order = sorted(needed, key=int)
        notify(
            f"{table.source} has no header; read its columns as {listing(in_order)} of training."
        )
        return {name: position for position, name in enumerate(in_order)}
    passed = [t.column for t in schema.targets if t.column.isdecimal() and int(t.column) < last]
    if passed and not labelled and len(table.names) >= last:
        notify(
            f"{table.source} has no header; read its columns as in training, "
            f"with the target in column {listing(passed)}."
        )
    return None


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
