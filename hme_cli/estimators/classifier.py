"""Classification, with labels of any type."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils import assert_all_finite
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, column_or_1d

from hme_cli.errors import InputError
from hme_cli.estimators import columns
from hme_cli.estimators.base import HMEEstimator, sampler_for
from hme_cli.messages import listing
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model


class HMEClassifier(ClassifierMixin, HMEEstimator):
    """A Bayesian hierarchical mixture of logistic experts, its tree chosen by the evidence.

    It takes the same X and parameters as `HMERegressor`, and has the same attributes. `classes_`
    holds the labels, in the order of the columns of `predict_proba`.
    """

    _task = "classification"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Search the architectures. A weight of 2 equals a repeated row."""
        labels = column_or_1d(y, warn=True)
        assert_all_finite(labels, input_name="y")
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) == 1:
            raise InputError(f"y has only one class, '{classes[0]}'. A classifier needs two.")
        # Stand-ins go through the reader, which would trim a label, or take "NA" for missing.
        stand_ins = [f"class {code:09}" for code in range(len(classes))]
        name = (columns.names_of(y) or ["y"])[0]
        target = pl.Series(name, stand_ins, pl.String).gather(codes)
        training, settings = self._training(X, [target], sample_weight)
        self.classes_ = classes[np.isin(stand_ins, training.schema.classes)]
        schema = replace(training.schema, classes=tuple(map(str, self.classes_)))
        spelt = listing(training.schema.classes), listing(schema.classes)
        account = [line.replace(*spelt) for line in training.account]
        self._search(training._replace(schema=schema, account=account), settings)
        return self

    def predict(self, X: Any) -> NDArray[Any]:
        """The most probable class."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any) -> Floats:
        """(rows, classes), all positive."""
        return self._each_row(X, lambda mixture: mixture.probabilities)

    def predict_log_proba(self, X: Any) -> Floats:
        return np.log(self.predict_proba(X))

    def log_density(self, X: Any, y: Any) -> Floats:
        """(rows,): ln p(y | x), which is −∞ for a class that training never saw."""
        log_probabilities, labels = self.predict_log_proba(X), column_or_1d(y)
        check_consistent_length(log_probabilities, labels)
        is_label = labels.astype(object)[:, None] == self.classes_.astype(object)
        return log_probabilities.max(axis=1, where=is_label, initial=-np.inf)

    def sample(self, X: Any, n_samples: int = 1, random_state: Any = None) -> NDArray[Any]:
        """(rows, n_samples): labels drawn from each row's distribution."""
        sampler = sampler_for(random_state)
        drawn = self._each_row(X, lambda mixture: sampler.classes(mixture, n_samples))
        return self.classes_[drawn]

    def _adopt(self, model: Model) -> None:
        super()._adopt(model)
        self.classes_ = _typed(model.schema.classes)


def _typed(labels: tuple[str, ...]) -> NDArray[Any]:
    """A file holds labels as text. Those that spell booleans or numbers become such again."""
    if [label.lower() for label in labels] == ["false", "true"]:
        return np.array([False, True])
    for kind in (int, float):
        with suppress(ValueError):
            if all(str(kind(label)) == label for label in labels):
                return np.array([kind(label) for label in labels])
    return np.array(labels)
