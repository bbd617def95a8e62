"""Noticing a simulator's sweep: inputs on a coarse grid, and a target without noise."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from hme_cli.messages import listing
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema
from hme_cli.tables.cells.rows import TableRows
from hme_cli.tables.features.predictors import Input

_COARSE = range(3, 13)  # the values of an input, between which there is room to be wrong
_FEWEST_ROWS, _FEWEST_DIFFERENCES = 24, 6
_FILLED = 0.5  # of the grid's points
_NOISE = 0.003  # of the target's standard deviation


def noise_free_grid(
    rows: TableRows, inputs: Sequence[Input], schema: Schema, train: Dataset
) -> Iterator[str]:
    if schema.classes or len(train.t) < _FEWEST_ROWS:
        return
    places, shape, coarse = [], [], []
    for column in inputs:
        cells = rows.columns[column.name]
        series = cells.labels() if column.levels else pl.Series(cells.values)
        shape.append(series.n_unique())
        if column.missing or _FILLED * math.prod(shape) > len(train.t) or len(shape) > 32:
            return
        places.append(series.rank("dense").to_numpy() - 1)
        coarse += [column.name] if not column.levels and shape[-1] in _COARSE else []
    if not coarse:
        return
    for target, values in zip(schema.targets, train.t.T, strict=True):
        scales = [values, np.log(values)] if values.min() > 0 else [values]
        if min(_noise(tuple(places), shape, each) for each in scales) < _NOISE:
            yield (
                f"The inputs form a grid, on which {target.column!r} has almost no noise. Experts "
                f"can fit the few values of {listing(coarse)} exactly, so intervals between them "
                "will be too narrow. Add rows at random points between them, and keep some of "
                "those back to check with --test."
            )
            return


def _noise(places: tuple[np.ndarray, ...], shape: Sequence[int], values: Floats) -> float:
    """As a share of their spread. Differences along every axis cancel what is smooth."""
    values = (values - values.mean()) / values.std()
    grid = np.full(shape, np.nan)
    grid[places] = values
    among_repeats = np.sqrt(np.mean((grid[places] - values) ** 2))
    for axis, length in enumerate(shape):
        order = min(max(length - 2, 1), 3, length - 1)
        grid = np.diff(grid, order, axis) / math.sqrt(math.comb(2 * order, order))
    differences = grid[~np.isnan(grid)]
    if len(differences) < _FEWEST_DIFFERENCES:
        return math.inf
    return max(among_repeats, np.sqrt(np.mean(differences**2)))
