"""Reads the files of Stata, SPSS and SAS through pyreadstat, which is an extra."""

import io
import re
from collections.abc import Callable
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import polars as pl

from hme_cli.errors import InputError
from hme_cli.tables.cells.dates import iso_date
from hme_cli.tables.cells.markers import Markers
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

_DAY = 86400
_FROM_1960, _FROM_1582 = -3653 * _DAY, -141428 * _DAY
# For each package: its formats of time, the seconds in their unit, and when they start, in seconds
# from 1970. A time of day or a duration has no start. The first that matches holds.
_CLOCKS: dict[str, list[tuple[str, float, int | None]]] = {
    "Stata": [("%tcHH", 1e-3, None), ("%t[cC]", 1e-3, _FROM_1960), ("%t?d", _DAY, _FROM_1960)],
    "SPSS": [("D?TIME", 1, None), (".?DATE|YMDHMS", 1, _FROM_1582)],
    "SAS": [
        ("TIME|HHMM|TOD|.*8601TM", 1, None),
        ("DATETIME|.*AMPM|.*8601D[TN]", 1, _FROM_1960),
        (".*(DATE|YY|8601DA)", _DAY, _FROM_1960),
    ],
}


def read_statistical(content: Content, request: Request) -> Table:
    form, function = next(
        kind for opening, kind in _KINDS.items() if re.match(opening, content.head, re.DOTALL)
    )
    columns, labels = _read(content, request, form, function)
    frame = pl.LazyFrame([_series(name, cells) for name, cells in columns.items()])
    types = frame.collect_schema()
    labels = {name: labels[name] for name in types if name in labels and types[name].is_numeric()}
    markers = [n for _, n in Markers(request.options.missing_values, (), typed=True).numbers()]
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

    def read(**more: Any) -> Any:
        file = str(whole) if isinstance(whole, Path) else io.BytesIO(whole)
        return getattr(pyreadstat, function)(file, output_format="dict", **options, **more)

    try:
        columns, notes = _with_any_dates(read, form)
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


def _with_any_dates(read: Callable[..., Any], form: str) -> Any:
    """pyreadstat gives up the whole file at one date outside Python's years, 1 to 9999."""
    with suppress(OverflowError):
        return read()
    columns, notes = read(disable_datetime_conversion=True)
    for name, shown in notes.original_variable_types.items():
        clocks = [clock for clock in _CLOCKS[form.split()[0]] if re.match(clock[0], shown or "")]
        for _, unit, start in clocks[:1]:
            try:
                columns[name] = read(usecols=[name])[0][name]
            except OverflowError:
                columns[name] = [_time(count, unit, start) for count in columns[name]]
    return columns, notes


def _time(count: float | None, unit: float, start: int | None) -> str | None:
    if count is None or count != count:
        return None
    seconds = round(min(max(count * unit, -1e18), 1e18))
    if start is not None:
        return iso_date(start + seconds)
    minutes, second = divmod(abs(seconds), 60)
    return f"{'-' * (seconds < 0)}{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def _catalogue(path: Path) -> Path | None:
    """SAS keeps value labels in a file of their own."""
    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next(filter(Path.is_file, beside), None)


def _series(name: str, cells: list[Any]) -> pl.Series:
    if all(cell is None or isinstance(cell, Real) for cell in cells):
        whole = all(cell is None or (abs(cell) < 2**53 and cell % 1 == 0) for cell in cells)
        return pl.Series(name, cells, pl.Float64).cast(pl.Int64 if whole else pl.Float64)
    return pl.Series(name, [None if cell is None else str(cell) for cell in cells], pl.String)
