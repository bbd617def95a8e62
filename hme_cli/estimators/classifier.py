"""Classification, with labels of any type."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, Self, Unpack

import numpy as np
import polars as pl
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import assert_all_finite
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from hme_cli.errors import InputError
from hme_cli.estimators import columns
from hme_cli.estimators.base import HMEEstimator, sampler_for
from hme_cli.estimators.columns import RowFacts
from hme_cli.messages import listing
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.tables.cells.levels import identity


class HMEClassifier(ClassifierMixin, HMEEstimator):
    """A Bayesian hierarchical mixture of logistic experts, its tree chosen by the evidence.

    It takes the same X and parameters as `HMERegressor`, and has the same attributes. `classes_`
    holds the labels, in the order of the columns of `predict_proba`.
    """

    _task = "classification"
    _places: Any = slice(None)  # of `classes_` among the model's classes
    __metadata_request__predict: ClassVar = {"groups": False}
    __metadata_request__predict_proba: ClassVar = {"groups": False}
    __metadata_request__predict_log_proba: ClassVar = {"groups": False}
    __metadata_request__score: ClassVar = {"groups": False}

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None) -> Self:
        """Search the architectures. The other arguments are as for `HMERegressor.fit`."""
        labels = column_or_1d(y, warn=True)
        assert_all_finite(labels, input_name="y")
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) == 1:
            raise InputError(f"y has only one class, '{classes[0]}'. A classifier needs two.")
        settings = self._settings()
        if ordered := bool(settings.data.order) or settings.model.family == "ordinal":
            order = _ordered(classes, settings.data.order)
            classes, codes = order, (classes[:, None] == order).argmax(axis=1)[codes]
        # Stand-ins go through the reader, which would trim a label, or take "NA" for missing.
        stand_ins = [f"class {code:09}" for code in range(len(classes))]
        name = (columns.names_of(y) or ["y"])[0]
        target = pl.Series(name, stand_ins, pl.String).gather(codes)
        data = replace(settings.data, order=tuple(stand_ins) if ordered else ())
        facts, reading = {"groups": groups}, replace(settings, data=data)
        training = self._training(X, [target], sample_weight, facts, reading)
        classes = classes[np.isin(stand_ins, training.schema.classes)]
        schema = replace(training.schema, classes=tuple(map(str, classes)))
        self._name_classes(classes, ordered)
        spelt = listing(training.schema.classes), listing(schema.classes)
        account = [line.replace(*spelt) for line in training.account]
        self._search(training._replace(schema=schema, account=account), settings)
        return self

    def predict(self, X: Any, **facts: Unpack[RowFacts]) -> NDArray[Any]:
        """The most probable class."""
        best = self.predict_proba(X, **facts).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any, **facts: Unpack[RowFacts]) -> Floats:
        """(rows, classes), all positive."""
        return self._each_row(X, facts, lambda mixture: mixture.probabilities)[:, self._places]

    def predict_log_proba(self, X: Any, **facts: Unpack[RowFacts]) -> Floats:
        return np.log(self.predict_proba(X, **facts))

    def predict_mean_interval(
        self, X: Any, level: float = 0.9, **facts: Unpack[RowFacts]
    ) -> Floats:
        """(rows, 2, classes): the low and high ends of an interval for each class's probability."""
        return super().predict_mean_interval(X, level, **facts)[..., self._places]

    def score(self, X: Any, y: Any, sample_weight: Any = None, **facts: Unpack[RowFacts]) -> float:
        """The accuracy."""
        return accuracy_score(y, self.predict(X, **facts), sample_weight=sample_weight)

    def sample(
        self, X: Any, n_samples: int = 1, random_state: Any = None, **facts: Unpack[RowFacts]
    ) -> NDArray[Any]:
        """(rows, n_samples): labels drawn from each row's distribution."""
        sampler = sampler_for(random_state)
        drawn = self._each_row(X, facts, lambda mixture: sampler.draw(mixture, n_samples))
        return self._labels[drawn[..., 0].astype(int)]

    def _targets(self, y: Any) -> Floats:
        is_label = column_or_1d(y).astype(object)[:, None] == self._labels.astype(object)
        return np.where(is_label.any(axis=1), is_label.argmax(axis=1), np.nan)[:, None]

    def _adopt(self, model: Model) -> None:
        super()._adopt(model)
        self._name_classes(_typed(model.schema.classes), bool(model.schema.targets[0].levels))

    def _name_classes(self, labels: NDArray[Any], ordered: bool) -> None:
        """scikit-learn's scorers take `classes_` to be sorted, whatever the model's own order."""
        self._places = np.argsort(labels) if ordered else slice(None)
        self.classes_ = labels[self._places]

    @property
    def _labels(self) -> NDArray[Any]:
        """In the model's order."""
        labels = self.classes_.copy()
        labels[self._places] = self.classes_
        return labels


def _ordered(present: NDArray[Any], order: tuple[str, ...]) -> NDArray[Any]:
    """The labels from low to high. One that no row has is left out, as for any classifier."""
    if not order and isinstance(present[0], str):
        raise InputError('family="ordinal" needs order=[…], the labels from low to high.')
    places = {identity(label): place for place, label in enumerate(order)}
    if order and (strays := [str(c) for c in present if identity(str(c)) not in places]):
        raise InputError(f"y holds {listing(strays)}, which order lacks. List every label.")
    return present[np.argsort([places[identity(str(c))] for c in present])] if order else present


def _typed(labels: tuple[str, ...]) -> NDArray[Any]:
    """A file holds labels as text. Those that spell booleans or numbers become such again."""
    if [label.lower() for label in labels] == ["false", "true"]:
        return np.array([False, True])
    for kind in (int, float):
        with suppress(ValueError):
            if all(str(kind(label)) == label for label in labels):
                return np.array([kind(label) for label in labels])
    return np.array(labels)
