"""Noticing rows that were copied, as by a join, among rows that may be equal by chance."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from hme_cli.messages import counted
from hme_cli.tables.cells.rows import TableColumn, TableRows

_SHARE = 0.1  # of the rows; fewer copies change little
_BEYOND_CHANCE = 10  # times as many pairs of equal rows


def copied_rows(rows: TableRows, names: Sequence[str]) -> Iterator[str]:
    """`names` are the columns in use."""
    whole, fewest = np.zeros(len(rows.lines), np.uint64), max(5, _SHARE * len(rows.lines))
    for seed, name in enumerate(names):
        whole += _hashes(rows.columns[name], seed)
        # Most tables are cleared by their first few columns.
        if seed in (1, 7) and len(whole) - pl.Series(whole).n_unique() < fewest:
            return
    _, firsts, kinds = np.unique(whole, return_index=True, return_inverse=True)
    if (copies := len(whole) - len(firsts)) < fewest:
        return
    hashes = (_hashes(rows.columns[name], seed) for seed, name in enumerate(names))
    if _pairs(whole) > _BEYOND_CHANCE * _by_chance(whole, hashes):
        copy = np.flatnonzero(firsts[kinds] != np.arange(len(whole)))[0]
        unit, original = rows.table.unit, rows.lines[firsts[kinds[copy]]]
        yield (
            f"{counted(copies, 'row')} of {len(whole):,} are copies of others in every column "
            f"used: {unit} {rows.lines[copy]} repeats {unit} {original}. Each counts as new "
            "evidence, which buys needless experts and false certainty. Unless they are separate "
            "observations, remove the duplicate rows."
        )


def _by_chance(whole: Any, columns: Iterable[Any]) -> float:
    """How many pairs of rows would be equal, if the columns were independent.

    They seldom are. But rows that are equal by chance come with many that differ in just one cell,
    and so those give a second estimate.
    """
    pairs, equal = len(whole) * (len(whole) - 1) / 2, _pairs(whole)
    independent, from_near = pairs, 0.0
    for column in columns:
        ties = _pairs(column)
        independent *= ties / pairs
        from_near += (_pairs(whole - column) - equal) * ties / max(pairs - ties, 1)
    return max(independent, from_near)


def _pairs(hashes: Any) -> float:
    counts = np.unique(hashes, return_counts=True)[1]
    return float(counts @ (counts - 1) / 2)


def _hashes(column: TableColumn, seed: int) -> Any:
    cells = pl.Series(column.values) if column.text is None else column.text
    hashes = cells.hash().to_numpy() + np.uint64(seed)
    for _ in range(2):  # mixed, so that their sum tells which column has which cell
        hashes = (hashes ^ (hashes >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return hashes
