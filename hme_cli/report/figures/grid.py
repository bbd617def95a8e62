"""Evenly spaced inputs, for models with few enough inputs to draw."""

from typing import NamedTuple

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Feature, Schema


class Axis(NamedTuple):
    """A numeric input."""

    entry: int
    feature: Feature

    def spaced(self, points: int) -> Floats:
        """Values across the training range and a little beyond, in the data's units."""
        margin = 0.03 * (self.feature.high - self.feature.low) or 1
        return np.linspace(self.feature.low - margin, self.feature.high + margin, points)

    def of(self, data: Dataset) -> Floats:
        return self.feature.centre + self.feature.scale * data.x[:, self.entry]


def numeric_axes(schema: Schema) -> list[Axis]:
    """An axis for each input; none at all unless every input is a number."""
    axes = [Axis(*pair) for pair in enumerate(schema.features, 1) if pair[1].kind == "number"]
    return axes if len(axes) == len(schema.inputs) else []


def encoded(schema: Schema, *values: Floats) -> Floats:
    """x for rows with these values of the numeric axes, and nothing missing."""
    raw = np.zeros((values[0].size, len(schema.features)))
    for axis, column in zip(numeric_axes(schema), values, strict=True):
        raw[:, axis.entry - 1] = column.ravel()
    centres, scales = np.array([(f.centre, f.scale) for f in schema.features]).T
    return np.column_stack([np.ones(len(raw)), (raw - centres) / scales])
