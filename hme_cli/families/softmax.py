"""Classes, each with weights of its own: p(c | x) ∝ exp(w_cᵀx)."""

import numpy as np

from hme_cli.families.classes import Classifier
from hme_cli.families.family import Outcomes
from hme_cli.families.likelihood import Observed, Terms
from hme_cli.model.arrays import Floats
from hme_cli.model.moderation import moderated_log_odds
from hme_cli.model.schema import Dataset, Schema


class Softmax(Classifier):
    name = "softmax"
    title = "softmax"
    kernel = "softmax"

    def nodes(self, schema: Schema) -> int:
        return len(schema.classes)

    def outcomes(self, schema: Schema, data: Dataset) -> Outcomes:
        """The number of the row's class."""
        return Outcomes(data.t, np.zeros(len(data.t)))

    def terms(self, observed: Observed, outputs: Floats, log_precision: Floats) -> Terms:
        chosen = observed.columns[0] == np.arange(len(outputs))[:, None]
        shifted = outputs - outputs.max(0)
        odds = np.exp(shifted)
        probabilities = odds / odds.sum(0)
        values = (chosen * shifted).sum(0) - np.log(odds.sum(0))
        return Terms(values, chosen - probabilities, probabilities)

    def coordinates(self, schema: Schema, data: Dataset) -> Floats:
        """An axis for each class, in the order of their first rows, so that names do not matter."""
        codes = data.t[:, 0].astype(int)
        present, first = np.unique(codes, return_index=True)
        return (codes[:, None] == present[first.argsort()]).astype(float)

    def probabilities(self, means: Floats, variances: Floats) -> Floats:
        """Each class against all the others is a logistic node, moderated as a gate is.

        The others act as one output, ln Σ exp. Its variance is Σ a² s², with a their shares, and
        doubt raises its mean by Σ a (1 − a) s² / 2, or by less once that is large. For two classes
        this is exact.
        """
        # Under great doubt only the ratio of mean to width counts, and exp would underflow.
        shrink = 1 / np.maximum(variances.mean(axis=0) / 100, 1)
        variances = variances * shrink
        means = np.maximum((means - means.max(axis=0)) * np.sqrt(shrink), -300)
        odds = np.exp(means)
        others = _sums_of_others(odds)
        typical = _sums_of_others(odds * variances) / others
        doubt = _sums_of_others(odds**2 * variances) / others**2
        rest = np.log(others) + (typical - doubt) / (1 + np.sqrt(1 + 0.4 * typical))
        chances = 1 / (1 + np.exp(-moderated_log_odds(means - rest, variances + doubt)))
        return chances / chances.sum(axis=0)

    def contrasts(self, classes: int) -> tuple[Floats, Floats]:
        """Each class against the first, since adding the same to all changes nothing."""
        differences = np.eye(classes)[1:] - np.eye(classes)[0]
        return differences, differences


def _sums_of_others(terms: Floats) -> Floats:
    """Along the first axis. Subtracting each from the total would cancel."""
    return np.tensordot(1 - np.eye(len(terms)), terms, 1)
