"""Classes, each with weights of its own: p(c | x) ∝ exp(w_cᵀx)."""

import numpy as np

from hme_cli.families.family import Family, Outcomes
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema


class Softmax(Family):
    name = "softmax"
    title = "softmax"
    kernel = "softmax"
    classifies = discrete = True

    def nodes(self, schema: Schema) -> int:
        return len(schema.classes)

    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes:
        """The number of the row's class."""
        return Outcomes(data.t, np.zeros(len(data.t)))

    def coordinates(self, schema: Schema, data: Dataset) -> Floats:
        """An axis for each class, in the order of their first rows, so that names do not matter."""
        codes = data.t[:, 0].astype(int)
        present, first = np.unique(codes, return_index=True)
        return (codes[:, None] == present[first.argsort()]).astype(float)
