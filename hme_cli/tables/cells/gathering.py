"""Reads a whole table into memory, and picks out the rows that count."""

from collections.abc import Collection, Mapping

import numpy as np

from hme_cli.errors import InputError
from hme_cli.limits import MAX_MAGNITUDE
from hme_cli.model.arrays import Floats
from hme_cli.tables.cells.reader import CellReader
from hme_cli.tables.cells.rows import TableRows

_SUMMARY_LABEL = r"(?i)^((grand )?totals?|sum|mean|average):?$"


def gather(reader: CellReader, positions: Mapping[str, int], spelt: Collection[str]) -> TableRows:
    """Every row, less any that a spreadsheet may have added: empty ones, and a last total."""
    parts = []
    for chunk in reader.table.chunks:
        filled = chunk if reader.table.typed else chunk.where(~chunk.empty_rows())
        if len(filled.lines):
            parts.append(reader.rows(filled, positions, spelt))
    if not parts:
        raise InputError(f"{reader.table.source} has a header but no rows: the table is empty.")
    rows = TableRows.joined(parts)
    if not reader.table.typed and (sign := _summary_sign(rows)):
        reader.notify(f"{rows.place(-1)}: left out the last row, which {sign}.")
        return rows.where(rows.lines < rows.lines[-1])
    return rows


def _summary_sign(rows: TableRows) -> str | None:
    """How the last row, and no other, shows itself to be a total or a mean."""
    for column in rows.columns.values():
        text = column.text
        if text is None or len(text) < 3 or not text.tail(1).str.contains(_SUMMARY_LABEL).any():
            continue
        if text.str.contains(_SUMMARY_LABEL).sum() == 1:
            return f"is labelled {text[-1]!r}"
    numbers = [column.values for column in rows.columns.values()]
    totals = [_ends_in_total(values) for values in numbers if 0 < abs(values[-1]) < np.inf]
    is_total = len(rows.lines) > 10 and sum(totals) > max(1, len(totals) / 2)
    return "holds the totals of the others" if is_total else None


def _ends_in_total(values: Floats) -> bool:
    others = values[:-1][np.isfinite(values[:-1])]
    gap = abs(others.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE).sum() - values[-1])
    return bool(np.count_nonzero(others) > 5 and gap < 1e-6 * abs(values[-1]))


def within(rows: TableRows, span: tuple[int, int] | None, key: str) -> TableRows:
    if span is None:
        return rows
    count = len(rows.lines)
    if span[1] > count:
        raise InputError(
            f"data.{key} is {list(span)}, but {rows.table.source} has only {count:,} rows."
        )
    chosen = np.zeros(count, bool)
    chosen[span[0] : span[1]] = True
    return rows.where(chosen)


def row_weights(rows: TableRows, name: str | None) -> Floats:
    """The file's own weights, times those of the named column."""
    own = np.ones(len(rows.lines)) if rows.weights is None else rows.weights
    if name is None:
        return own
    weights = rows.numbers(name)
    if (wrong := np.flatnonzero(~(weights >= 0))).size:
        weight = weights[wrong[0]]
        fault = "missing" if np.isnan(weight) else f"negative ({weight:g})"
        raise InputError(
            f"{rows.place(wrong[0])}: the weight in column {name!r} is {fault}. "
            "Give every row a weight of zero or more."
        )
    return own * weights
