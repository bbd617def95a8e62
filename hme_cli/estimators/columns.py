"""Passes arrays and data frames through the reader that the command uses for files."""

import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from sklearn.utils.validation import check_array

from hme_cli.config.data import DataSettings
from hme_cli.config.settings import ModelSettings
from hme_cli.errors import InputError
from hme_cli.messages import listing
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Schema
from hme_cli.tables.frames import frame_table
from hme_cli.tables.inputs import encode_table
from hme_cli.tables.table import Table
from hme_cli.tables.training import Training, prepare_training


class DataWarning(UserWarning):
    """Something about the data that the command would print as a warning."""


def is_frame(data: Any) -> bool:
    return isinstance(data, pl.DataFrame) or (hasattr(data, "iloc") and hasattr(data, "columns"))


def names_of(data: Any) -> list[str]:
    """A frame's column names, or a series' one name; empty unless they are all text."""
    names: list[Any] = list(data.columns) if is_frame(data) else [getattr(data, "name", None)]
    return names if all(isinstance(name, str) and name for name in names) else []


def numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number}" for number in range(count)]


def checked(X: Any) -> Any:
    """A frame as it is, and anything else as a matrix of numbers."""
    return X if is_frame(X) else check_array(X, dtype=np.float64, ensure_all_finite="allow-nan")


def checked_weights(weights: Any, rows: int) -> Floats:
    """One number serves every row."""
    if np.isscalar(weights):
        weights = np.full(rows, weights)
    weights = check_array(weights, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (rows,):
        raise InputError(f"sample_weight has shape {weights.shape}, but X has {rows:,} rows.")
    if not weights.any():
        raise InputError("sample_weight is zero in every row. Give some rows a weight above 0.")
    return weights


def as_columns(X: Any, names: Sequence[str]) -> list[pl.Series]:
    """The columns of a frame or a matrix, under those names."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"There is more than one column named {listing(repeated)}.")
    if isinstance(X, pl.DataFrame):
        columns = X.get_columns()
    elif is_frame(X):
        columns = [_from_pandas(column) for _, column in X.items()]
    else:
        columns = [pl.Series(column) for column in X.T]
    return [column.rename(name) for name, column in zip(names, columns, strict=True)]


def training_set(
    inputs: list[pl.Series],
    targets: list[pl.Series],
    weights: Any,
    data: DataSettings,
    model: ModelSettings,
) -> Training:
    names = [column.name for column in inputs]
    targets = [column.rename(_unused(column.name, names)) for column in targets]
    data = replace(data, targets=tuple(column.name for column in targets))
    extra = []
    if weights is not None:
        data = replace(data, weights=_unused("sample_weight", [*names, *data.targets]))
        extra.append(pl.Series(data.weights, weights))
    training = prepare_training(_table([*inputs, *targets, *extra]), data, model, [])
    unused = set(names) - {*training.schema.inputs, *data.exclude, data.weights}
    if unused and not data.inputs:
        _warn(f"Left out {listing(sorted(unused))}; account_ says why.")
    for warning in training.warnings:
        _warn(warning)
    return training


def encoded(inputs: list[pl.Series], schema: Schema) -> Floats:
    batches = encode_table(_table(inputs), schema, DataSettings(), _warn)
    return np.concatenate([batch.x for batch in batches])


def _from_pandas(column: Any) -> pl.Series:
    """polars' own conversion would need pyarrow."""
    if column.dtype.kind in "iuf":
        has_gaps = column.isna().any()
        return pl.Series(column.to_numpy(float, na_value=np.nan) if has_gaps else column.to_numpy())
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    text = pl.Series([None if missing else str(cell) for cell, missing in cells], dtype=pl.String)
    return text.cast(pl.Categorical) if column.dtype.name == "category" else text


def _table(columns: list[pl.Series]) -> Table:
    return frame_table(pl.LazyFrame(columns), "X", "data frame")


def _unused(name: str, taken: Collection[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)
