"""Classes, as the leaves of a balanced tree of logistic nodes. For two, logistic regression."""

import numpy as np

from hme_cli.families.classes import Classifier
from hme_cli.families.family import Outcomes
from hme_cli.families.likelihood import Observed, Terms, logistic_terms
from hme_cli.model.arrays import Floats
from hme_cli.model.moderation import log_reach, moderated_log_odds
from hme_cli.model.schema import Dataset, Schema
from hme_cli.model.topology import Topology


class Nested(Classifier):
    name = "nested"
    title = "logistic"
    kernel = "nested"

    def nodes(self, schema: Schema) -> int:
        return len(schema.classes) - 1

    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes:
        return Outcomes(self.coordinates(schema, data), np.zeros(len(data.t)))

    def terms(self, observed: Observed, outputs: Floats, log_precision: Floats) -> Terms:
        return logistic_terms(observed.columns, outputs)

    def coordinates(self, schema: Schema, data: Dataset) -> Floats:
        """The side of each node on which the row's class lies: +1 left, −1 right, 0 neither."""
        sides = Topology.balanced(len(schema.classes)).sides
        return sides.T[data.t[:, 0].astype(int)].astype(float)

    def probabilities(self, means: Floats, variances: Floats) -> Floats:
        log_odds = moderated_log_odds(means, variances).reshape(len(means), -1)
        reach = log_reach(Topology.balanced(len(means) + 1), log_odds)
        return np.exp(reach).reshape(len(reach), *means.shape[1:])

    def contrasts(self, classes: int) -> tuple[Floats, Floats]:
        return Topology.balanced(classes).sides.astype(float), np.eye(classes - 1)
