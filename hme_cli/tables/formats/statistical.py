"""Reads the files of Stata, SPSS and SAS through pyreadstat, which is an extra."""

import io
import re
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from hme_cli.errors import InputError
from hme_cli.tables.formats.source import Content
from hme_cli.tables.frames import frame_table
from hme_cli.tables.table import Request, Table

# How each begins, what it is called, and pyreadstat's function for it.
_KINDS = {
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00": ("Stata", "read_dta"),
    rb"\$FL[23]@\(#\)": ("SPSS", "read_sav"),
    rb".{40}ASCII SPSS PORT FILE": ("SPSS portable", "read_por"),
    rb"\x00{12}\xc2\xea\x81\x60": ("SAS", "read_sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": ("SAS transport", "read_xport"),
}
STATISTICAL = b"|".join(_KINDS)


def read_statistical(content: Content, request: Request) -> Table:
    form, function = next(
        kind for opening, kind in _KINDS.items() if re.match(opening, content.head, re.DOTALL)
    )
    columns, labels = _read(content, request, form, function)
    frame = pl.LazyFrame([_series(name, cells) for name, cells in columns.items()])
    types = frame.collect_schema()
    labels = {name: labels[name] for name in types if name in labels and types[name].is_numeric()}
    declared = np.array(request.options.missing_values, str)
    markers = pl.Series(declared).cast(pl.Float64, strict=False).drop_nulls().to_list()
    # Labels on a few values, such as 99 for "refused", do not make a measurement a category.
    categories = [
        name
        for name, named in labels.items()
        if {cell for cell in columns[name] if cell is not None} <= {*named, *markers}
    ]
    table = frame_table(frame, request.source, form, categories)
    table.value_labels = {at: labels[name] for at, name in enumerate(types) if name in labels}
    return table


def _read(
    content: Content, request: Request, form: str, function: str
) -> tuple[dict[str, list[Any]], dict[str, dict[float, str]]]:
    """The cells of each column, and the labels of its numbers."""
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"{request.source} is a {form} file, which needs pyreadstat: "
            "pip install 'hme-cli[stats]'. Or save the table as CSV."
        ) from None
    whole = content.whole()
    options = {"encoding": request.options.encoding} if request.options.encoding else {}
    try:
        file = str(whole) if isinstance(whole, Path) else io.BytesIO(whole)
        columns, notes = getattr(pyreadstat, function)(file, output_format="dict", **options)
        sets = dict(notes.value_labels)
        if form == "SAS" and content.path and (catalogue := _catalogue(content.path)):
            sets |= pyreadstat.read_sas7bcat(str(catalogue), output_format="dict")[1].value_labels
    except Exception as error:  # it has no one type for them
        raise InputError(
            f"{request.source} is not a readable {form} file ({error}). "
            "Save it again, or as CSV; if its text is at fault, try --encoding."
        ) from None
    labels = {
        name: {float(code): str(text) for code, text in sets[key].items() if isinstance(code, Real)}
        for name, key in notes.variable_to_label.items()
        if key in sets
    }
    cells = {name: [cell if cell == cell else None for cell in columns[name]] for name in columns}
    return cells, labels


def _catalogue(path: Path) -> Path | None:
    """SAS keeps value labels in a file of their own."""
    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next(filter(Path.is_file, beside), None)


def _series(name: str, cells: list[Any]) -> pl.Series:
    if all(cell is None or isinstance(cell, Real) for cell in cells):
        whole = all(cell is None or (abs(cell) < 2**53 and cell % 1 == 0) for cell in cells)
        return pl.Series(name, cells, pl.Float64).cast(pl.Int64 if whole else pl.Float64)
    return pl.Series(name, [None if cell is None else str(cell) for cell in cells], pl.String)
