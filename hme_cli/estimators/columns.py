"""Passes arrays and data frames through the reader that the command uses for files."""

import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np
import polars as pl
from sklearn.utils.validation import check_array

from hme_cli.config.settings import Settings
from hme_cli.errors import InputError
from hme_cli.messages import listing
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema
from hme_cli.prediction.memberships import joined
from hme_cli.tables.features.companions import Companions
from hme_cli.tables.memory import encode_columns, prepare_columns
from hme_cli.tables.training import Training


class DataWarning(UserWarning):
    """Something about the data that the command would print as a warning."""


class RowFacts(TypedDict, total=False):
    """What goes with the rows of X. Each has a value per row, or is the name of a column of X."""

    exposure: Any
    trials: Any
    censored: Any
    event: Any
    upper: Any
    groups: Any


def is_frame(data: Any) -> bool:
    return isinstance(data, pl.DataFrame) or (hasattr(data, "iloc") and hasattr(data, "columns"))


def names_of(data: Any) -> list[str]:
    """A frame's column names, or a series' one name; empty unless they are all text."""
    names: list[Any] = list(data.columns) if is_frame(data) else [getattr(data, "name", None)]
    return names if all(isinstance(name, str) and name for name in names) else []


def numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number}" for number in range(count)]


def are_numbered(names: Collection[str]) -> bool:
    """Whether they are x0, x1, … in some order, as a matrix's columns are called."""
    return set(names) == set(numbered("x", len(names)))


def positions_in_file(schema: Schema, width: int) -> list[str]:
    """What the columns of a matrix of that width are to a model from a file; empty if nothing.

    They are those that it was fitted to; or numbered, if its inputs are; or just its inputs.
    """
    by_number = numbered("x", width)
    if not schema.columns and set(schema.inputs) <= set(by_number):
        return by_number
    return next(
        (list(names) for names in (schema.columns, schema.inputs) if len(names) == width), []
    )


def checked(X: Any, rows: int) -> Any:
    """A frame as it is, None as so many rows of no inputs, and else a matrix of numbers."""
    if X is None:
        return np.empty((rows, 0))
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
    weights: Floats | None,
    facts: Mapping[str, Any],
    settings: Settings,
    screen: bool,
) -> Training:
    """Without `screen`, no input is left out for what it seems to hold."""
    table = {column.name: column for column in inputs}
    names, rows = tuple(table), len(targets[0])

    def added(column: pl.Series) -> str:
        name = _unused(column.name, table)
        table[name] = column.rename(name)
        return name

    keys: dict[str, Any] = {"targets": tuple(map(added, targets))}
    if weights is not None:
        keys["weights"] = added(pl.Series("sample_weight", weights))
    for role, values in _given(facts).items():
        if isinstance(values, str):
            keys[role] = values
        else:
            column = _fact(role, values, rows)
            is_input = column.name in names and column.equals(table[column.name])
            keys[role] = column.name if is_input else added(column)
    data = replace(settings.data, **keys)
    training = prepare_columns(table, data, settings.model, screen)
    schema = replace(training.schema, columns=names)
    unused = set(names) - {*schema.inputs, *data.exclude, data.weights, *Companions.of(schema)}
    if unused and not (data.inputs or (data.gate_inputs and data.expert_inputs)):
        warn(f"Left out {listing(sorted(unused))}; account_ says why.")
    for warning in training.warnings:
        warn(warning)
    return training._replace(schema=schema)


def encoded(
    inputs: list[pl.Series], rows: int, facts: Mapping[str, Any], schema: Schema, t: Floats | None
) -> Dataset:
    """Given the targets `t`, any censoring is read with them."""
    table, given = {column.name: column for column in inputs}, _given(facts)
    for role, name in Companions.of(schema)._asdict().items():
        values = given.get(role)
        if values is None:
            if role in ("exposure", "trials") and name and name not in table:
                raise InputError(f"The model needs {role}=…, or a column {name!r} in X.")
        elif name is None:
            raise InputError(f"The model was fitted without {role}, so it has no use for it.")
        elif not isinstance(values, str):
            table[name] = _fact(role, values, rows).rename(name)
        elif values in table:
            table[name] = table[values].rename(name)
        else:
            raise InputError(f"{role} is {values!r}, but X has no column of that name.")
    table = table or {"row": pl.Series("row", np.arange(rows))}  # no column at all has no length
    if t is not None and len(t) != rows:
        raise InputError(f"X has {rows:,} rows, but y has {len(t):,}.")
    if t is not None and schema.censoring:
        table[schema.targets[0].column] = pl.Series(t[:, 0])
    batches, notes = encode_columns(table, schema, t is not None and bool(schema.censoring))
    for note in notes:
        warn(note)
    data = joined(batches)
    if len(data.x) < rows:
        raise InputError("y is missing in some rows, and no `upper` says where it lies.")
    return data if t is None or schema.censoring else data._replace(t=t)


def _given(facts: Mapping[str, Any]) -> dict[str, Any]:
    if strays := [role for role in facts if role not in Companions._fields]:
        raise TypeError(
            f"Unexpected keyword {strays[0]!r}; there are {listing(Companions._fields)}."
        )
    return {role: values for role, values in facts.items() if values is not None}


def _fact(role: str, values: Any, rows: int) -> pl.Series:
    """One number serves every row."""
    name = (names_of(values) or [role])[0]
    if np.ndim(values) == 0:
        values = np.full(rows, values)
    if np.shape(values) != (rows,):
        raise InputError(f"{role} has shape {np.shape(values)}, but X has {rows:,} rows.")
    if isinstance(values, pl.Series):
        return values.rename(name)
    if hasattr(values, "iloc"):
        return _from_pandas(values).rename(name)
    return pl.Series(name, np.asarray(values).tolist(), strict=False)


def _from_pandas(column: Any) -> pl.Series:
    """polars' own conversion would need pyarrow."""
    if column.dtype.kind in "iuf":
        has_gaps = column.isna().any()
        return pl.Series(column.to_numpy(float, na_value=np.nan) if has_gaps else column.to_numpy())
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    text = pl.Series([None if missing else str(cell) for cell, missing in cells], dtype=pl.String)
    return text.cast(pl.Categorical) if column.dtype.name == "category" else text


def _unused(name: str, taken: Collection[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)
