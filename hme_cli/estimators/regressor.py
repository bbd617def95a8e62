"""Regression, with the whole predictive distribution."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self, Unpack

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_array

from hme_cli.errors import InputError
from hme_cli.estimators import columns
from hme_cli.estimators.base import HMEEstimator, sampler_for
from hme_cli.estimators.columns import RowFacts
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.prediction.memberships import assign
from hme_cli.prediction.mixture import Mixture
from hme_cli.prediction.modes import Modes, find_modes


class HMERegressor(MultiOutputMixin, RegressorMixin, HMEEstimator):
    """A Bayesian hierarchical mixture of linear experts, its tree chosen by the evidence.

    X is a matrix of numbers or a data frame, which may hold text; either may have missing cells.
    Results have a last axis over the targets if y had one. The parameters are the config keys of
    the same names, and `config` sets any other, as in {"model.noise": "full"}. With `uncapped`, a
    family with a log link follows growth or decay beyond the training rows.

    Attributes:
        ranking_: a named tuple per architecture, best first, with the columns of ranking.csv.
        sizes_: a named tuple per number of experts, as in sizes.csv.
        model_: the chosen tree, or the forest if one was asked for.
        account_: how the columns were encoded, which were left out, and why this family.
        families_: a named tuple per family that was tried, as in families.csv.
        validation_: the scores of a cross-validation, if `config` sets "search.folds".
    """

    _task = "regression"
    # A model that was fitted with an exposure or trials cannot predict without them.
    __metadata_request__predict: ClassVar = {
        "exposure": True,
        "trials": True,
        **dict.fromkeys(("censored", "event", "upper"), False),
        "groups": False,
    }
    __metadata_request__score: ClassVar = __metadata_request__predict

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        exposure: Any = None,
        trials: Any = None,
        censored: Any = None,
        groups: Any = None,
        event: Any = None,
        upper: Any = None,
    ) -> Self:
        """Search the architectures. A weight of 2 equals a repeated row.

        Each keyword has a value per row, or names a column of X. It has the role of the config key
        of its name, and the methods that predict take it too.
        """
        settings = self._settings()
        if settings.data.order:
            raise InputError(
                'order is for labels, and so for HMEClassifier. For numbers, use family="ordinal".'
            )
        values = _checked(y, fewest=2, open_ended=upper is not None or bool(settings.data.upper))
        self._flat = values.ndim == 1
        names = columns.names_of(y) or (
            ["y"] if self._flat else columns.numbered("y", values.shape[1])
        )
        targets = columns.as_columns(values.reshape(len(values), -1), names)
        facts = RowFacts(exposure=exposure, trials=trials, censored=censored, groups=groups)
        facts |= RowFacts(event=event, upper=upper)
        self._search(self._training(X, targets, sample_weight, facts, settings), settings)
        return self

    def predict(self, X: Any, return_std: bool = False, **facts: Unpack[RowFacts]) -> Any:
        """The predictive mean, and with `return_std` also the standard deviation."""
        if not return_std:
            return self._shaped(self._each_row(X, facts, lambda mixture: mixture.mean))
        both = self._shaped(self._each_row(X, facts, lambda m: np.stack([m.mean, m.std], axis=1)))
        return both[:, 0], both[:, 1]

    def predict_top(self, X: Any, **facts: Unpack[RowFacts]) -> Floats:
        """The most probable expert's mean: the answer to use where there are several."""
        return self._shaped(self._each_row(X, facts, lambda mixture: mixture.top_mean))

    def predict_quantiles(
        self, X: Any, quantiles: Sequence[float] = (0.05, 0.5, 0.95), **facts: Unpack[RowFacts]
    ) -> Floats:
        """(rows, quantiles): the quantiles of each target's marginal distribution."""
        levels = np.atleast_1d(quantiles).astype(float)
        if not (levels.size and ((levels > 0) & (levels < 1)).all()):
            raise InputError(f"Quantiles must lie between 0 and 1, not at {quantiles}.")
        found = self._each_row(X, facts, lambda m: m.quantiles(levels))
        return self._shaped(found)

    def predict_mean_interval(
        self, X: Any, level: float = 0.9, **facts: Unpack[RowFacts]
    ) -> Floats:
        """(rows, 2): the low and high ends of an interval for the mean, not for the target."""
        return self._shaped(super().predict_mean_interval(X, level, **facts))

    def predict_modes(self, X: Any, count: int = 2, **facts: Unpack[RowFacts]) -> Modes:
        """The density's peaks and their weights, (rows, count), heaviest first; NaN if fewer."""
        if count < 1:
            raise InputError(f"The count of modes must be at least 1, not {count}.")

        def joined(mixture: Mixture) -> Floats:
            values, weights = find_modes(mixture, count)
            return np.dstack([values, weights])

        found = self._each_row(X, facts, joined)
        return Modes(self._shaped(found[..., :-1]), found[..., -1])

    def cdf(self, X: Any, y: Any, **facts: Unpack[RowFacts]) -> Floats:
        """(rows,): the probability that each target is at most y, as `hme assign` has."""
        data = self._labelled(X, y, facts)
        return self._shaped(assign(self._forecaster, data).cdf)

    def score(self, X: Any, y: Any, sample_weight: Any = None, **facts: Unpack[RowFacts]) -> float:
        """R² of the predictive mean."""
        return r2_score(y, self.predict(X, **facts), sample_weight=sample_weight)

    def sample(
        self, X: Any, n_samples: int = 1, random_state: Any = None, **facts: Unpack[RowFacts]
    ) -> Floats:
        """(rows, n_samples): draws from each row's distribution, as `hme sample` gives."""
        sampler = sampler_for(random_state)
        return self._shaped(self._each_row(X, facts, lambda m: sampler.draw(m, n_samples)))

    def _adopt(self, model: Model) -> None:
        super()._adopt(model)
        self._flat = len(model.schema.targets) == 1

    def _targets(self, y: Any) -> Floats:
        values = _checked(y, fewest=1, open_ended=bool(self.model_.schema.upper))
        values = values.reshape(len(values), -1)
        names, given = [t.column for t in self.model_.schema.targets], columns.names_of(y)
        if values.shape[1] != len(names):
            raise InputError(f"y has {values.shape[1]} columns, but the model has {len(names)}.")
        return (
            values[:, [given.index(name) for name in names]] if set(given) == set(names) else values
        )

    def _shaped(self, values: Floats) -> Floats:
        return values[..., 0] if self._flat else values


def _checked(y: Any, fewest: int, open_ended: bool) -> Floats:
    if y is None:
        raise InputError("HMERegressor requires y to be passed, but the target y is None.")
    return check_array(
        y,
        ensure_2d=False,
        dtype=np.float64,
        input_name="y",
        ensure_min_samples=fewest,
        ensure_all_finite=not open_ended,
    )
