"""The data and the modelling choices, in the form that every fit reads."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hme_cli.config.settings import InferenceSettings, ModelSettings
from hme_cli.model.arrays import Flags, Floats, Integers
from hme_cli.model.posterior import Model, Tree
from hme_cli.model.schema import Dataset, Schema
from hme_cli.model.topology import Topology


class Rows(NamedTuple):
    """Some of a problem's rows, with the weights to give them. Nothing is copied."""

    numbers: Integers
    weights: Floats

    def take(self, positions: Integers | Flags | slice) -> Rows:
        return Rows(self.numbers[positions], self.weights[positions])


@dataclass(frozen=True, eq=False)
class Problem:
    """Read-only, and shared by all workers.

    A row of `values` is x and then t. For a classifier, t is replaced by the side of each class
    node on which the row's class lies: +1 left, −1 right, 0 neither.
    """

    values: Floats
    weights: Floats
    schema: Schema
    model: ModelSettings
    inference: InferenceSettings
    source_rows: int  # how many the table had, before equal rows were merged

    @staticmethod
    def build(
        schema: Schema, data: Dataset, model: ModelSettings, inference: InferenceSettings
    ) -> Problem:
        outcomes = data.t
        if schema.classes:
            outcomes = Topology.balanced(len(schema.classes)).sides.T[data.t[:, 0].astype(int)]
        values = np.ascontiguousarray(np.hstack([data.x, outcomes]), np.float64)
        weights = np.array(data.weights, np.float64)
        return Problem(values, weights, schema, model, inference, len(values))

    def model_of(self, trees: Iterable[Tree]) -> Model:
        prior, method = self.model.prior, self.inference.method
        return Model(
            self.schema, tuple(trees), self.source_rows, method, prior.sharing, (prior.a, prior.b)
        )

    def dataset(self, rows: Rows) -> Dataset:
        """The inverse of `build`."""
        x, t = np.hsplit(self.values[rows.numbers], [self.entries])
        if self.class_nodes:
            sides = Topology.balanced(self.class_nodes + 1).sides
            t = (t @ sides == np.abs(sides).sum(0)).argmax(1)[:, None].astype(float)
        return Dataset(x, t, rows.weights)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Arrays that arrive over a network may be unaligned, which would need other code."""
        vars(self).update(state, values=np.require(state["values"], requirements="A"))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def entries(self) -> int:
        """The length of x, the constant included [p]."""
        return 1 + len(self.schema.features)

    @property
    def class_nodes(self) -> int:
        """Logistic nodes in each expert; 0 for regression."""
        return max(len(self.schema.classes) - 1, 0)

    @property
    def blur(self) -> Floats:
        """The variance of the rounding error in each entry of z = [x, t], or of x alone."""
        targets = () if self.class_nodes else self.schema.targets
        return np.array([0.0] * self.entries + [(t.step / t.scale) ** 2 / 12 for t in targets])

    def rows(self, count: int | None = None) -> Rows:
        """All the rows, or about `count` of them spread over the table, the same on every call."""
        if count is None or count >= len(self):
            return Rows(np.arange(len(self)), np.array(self.weights))
        # One row from each of `count` equal stretches, so a sorted table is sampled fairly.
        edges = np.arange(count + 1) * len(self) // count
        numbers = np.random.default_rng(count).integers(edges[:-1], edges[1:])
        return Rows(numbers, np.asarray(self.weights[numbers]))
