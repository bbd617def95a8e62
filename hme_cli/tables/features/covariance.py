"""How the inputs vary together, so that a new row's other cells can speak for a blank one."""

from dataclasses import replace

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema
from hme_cli.model.variables import variables

MOST_ENTRIES = 200
MOST_LEVELS = 16
FEWEST_ROWS = 10  # of the table, and of a level; the means of fewer would give rows away
_BLOCK_ROWS = 2**14
_RIDGES = np.logspace(-6, 3, 37)


def with_covariance(schema: Schema, train: Dataset) -> Schema:
    entries, rows = _entries(schema, train.weights.sum()), train.weights.sum()
    if len(entries) < 2:
        return schema
    covariance = np.zeros((len(entries), len(entries)))
    for first in range(0, len(train.x), _BLOCK_ROWS):
        x = train.x[first : first + _BLOCK_ROWS, entries]
        covariance += (x.T * (train.weights[first : first + _BLOCK_ROWS] / rows)) @ x
    np.fill_diagonal(covariance, 1)  # cells that were filled with the mean had lowered it
    # Rounded, so that the order of the rows changes no digit.
    lower = _shrunk(covariance, rows)[np.tril_indices(len(entries))].round(9)
    return replace(schema, covaried=tuple(entries), covariance=tuple(lower.tolist()))


def _entries(schema: Schema, rows: float) -> list[int]:
    """Each number, or its logarithm if it is skewed; then the levels of small categories."""
    features, columns = schema.features, variables(schema).values()
    logarithms = {
        feature.sources[0]: entry
        for entry, feature in enumerate(features, 1)
        if feature.optional and feature.factors and not feature.is_cycle
    }
    numbers = [
        logarithms.get(column.name, column.entries[0])
        for column in columns
        if not column.levels and column.limits[0] < column.limits[1]
    ]
    if not numbers or rows < FEWEST_ROWS:
        return []
    levels = [
        entry
        for column in columns
        if len(column.levels) <= MOST_LEVELS
        for entry in column.entries[1 : len(column.levels)]  # the first follows from the others
        if FEWEST_ROWS <= rows * features[entry - 1].centre <= rows - FEWEST_ROWS
    ]
    return [*numbers, *levels][:MOST_ENTRIES]


def _shrunk(correlations: Floats, rows: float) -> Floats:
    """(C + λI) / (1 + λ), with the λ under which a row that was left out is likeliest.

    A row's mean squared distance is d = Σ e / (e + λ) over the eigenvalues, and d / (1 − d / rows)
    once it is left out.
    """
    spectrum, ridges = np.maximum(np.linalg.eigvalsh(correlations), 0), _RIDGES[:, None]
    freedom = (spectrum / (spectrum + ridges)).sum(axis=1)
    distance = (1 + _RIDGES) * freedom / np.maximum(1 - (freedom + 1) / rows, 1e-9)
    volume = np.log((spectrum + ridges) / (1 + ridges)).sum(axis=1)
    ridge = _RIDGES[np.argmin(volume + distance)]
    return (correlations + ridge * np.eye(len(spectrum))) / (1 + ridge)
