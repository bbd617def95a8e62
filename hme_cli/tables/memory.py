"""Reads columns that are already in memory as a file's would be read, in a forked process too."""

from collections.abc import Mapping

import polars as pl

from hme_cli.config.data import DataSettings
from hme_cli.config.settings import ModelSettings
from hme_cli.model.schema import Dataset, Schema
from hme_cli.tables.forks import is_forked, with_threads
from hme_cli.tables.frames import frame_table, plain
from hme_cli.tables.inputs import encode_table
from hme_cli.tables.table import Table
from hme_cli.tables.training import Training, prepare_training

Columns = Mapping[str, pl.Series]


def prepare_columns(
    columns: Columns, data: DataSettings, model: ModelSettings, screen: bool
) -> Training:
    """As `prepare_training`."""
    return with_threads(_prepare, _portable(columns), data, model, screen)


def encode_columns(
    columns: Columns, schema: Schema, labelled: bool
) -> tuple[list[Dataset], list[str]]:
    """The batches of `encode_table`, and its warnings."""
    return with_threads(_encode, _portable(columns), schema, labelled)


def _prepare(columns: Columns, data: DataSettings, model: ModelSettings, screen: bool) -> Training:
    return prepare_training(_table(columns), data, model, [], screen)


def _encode(columns: Columns, schema: Schema, labelled: bool) -> tuple[list[Dataset], list[str]]:
    notes: list[str] = []
    batches = encode_table(_table(columns), schema, DataSettings(), notes.append, labelled=labelled)
    return [batch.data for batch in batches], notes


def _table(columns: Columns) -> Table:
    return frame_table(pl.LazyFrame(columns), "X", "data frame")


def _portable(columns: Columns) -> Columns:
    """polars cannot pickle objects, and needs its threads to pickle a column of several chunks."""
    if not is_forked():
        return columns
    return {
        name: plain(column) if column.dtype == pl.Object else column.rechunk()
        for name, column in columns.items()
    }
