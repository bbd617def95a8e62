"""Writes CSV in which users' text stays text, in a spreadsheet and in a terminal."""

import io
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
import polars as pl

_FORMULA = r"^(?:[\t\r]|\s*[=+\-@].)"
_SIGNED_NUMBER = r"^\s*[+-][0-9.,]*[0-9][0-9.,]*(?:[eE][+-]?[0-9]+)?\s*$"
_CONTROL_CODES = [*range(0x09), 0x0B, 0x0C, *range(0x0E, 0x20), *range(0x7F, 0xA0)]
_CONTROLS = [chr(code) for code in _CONTROL_CODES]
_SPELT_CONTROLS = [f"\\x{code:02x}" for code in _CONTROL_CODES]


def write_csv(stream: BinaryIO, columns: Mapping[str, Any], header: bool = True) -> None:
    """Write arrays, Series or lists as columns. None and NaN become empty cells."""
    if header:
        names = _inert(pl.Series(list(columns), dtype=pl.String))
        _write(stream, [names.slice(position, 1) for position in range(len(names))])
    _write(stream, [_cells(values) for values in columns.values()])


def _cells(values: Any) -> pl.Series:
    cells = values if isinstance(values, pl.Series) else pl.Series(values=values, strict=False)
    if cells.dtype.is_float() and np.isnan(cells.to_numpy()).any():
        return cells.fill_nan(None)
    return _inert(cells) if cells.dtype == pl.String else cells


def _inert(text: pl.Series) -> pl.Series:
    """Spell out control codes, and put an apostrophe before what a spreadsheet would evaluate."""
    text = text.str.replace_many(_CONTROLS, _SPELT_CONTROLS)
    is_formula = text.str.contains(_FORMULA) & ~text.str.contains(_SIGNED_NUMBER)
    return ("'" + text).zip_with(is_formula, text) if is_formula.any() else text


def _write(stream: BinaryIO, columns: list[pl.Series]) -> None:
    # Through a buffer, so that a closed pipe or a full disk raises Python's own error.
    buffer = io.BytesIO()
    frame = pl.DataFrame({str(position): cells for position, cells in enumerate(columns)})
    # An empty line would not count as a row.
    frame.write_csv(buffer, include_header=False, null_value='""' if len(columns) == 1 else "")
    stream.write(buffer.getbuffer())
