"""Classes, as the leaves of a balanced tree of logistic nodes. For two, logistic regression."""

import numpy as np

from hme_cli.families.family import Family, Outcomes
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema
from hme_cli.model.topology import Topology


class Nested(Family):
    name = "nested"
    title = "logistic"
    kernel = "nested"
    classifies = discrete = True

    def nodes(self, schema: Schema) -> int:
        return len(schema.classes) - 1

    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes:
        return Outcomes(self.coordinates(schema, data), np.zeros(len(data.t)))

    def coordinates(self, schema: Schema, data: Dataset) -> Floats:
        """The side of each node on which the row's class lies: +1 left, −1 right, 0 neither."""
        sides = Topology.balanced(len(schema.classes)).sides
        return sides.T[data.t[:, 0].astype(int)].astype(float)
