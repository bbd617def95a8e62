"""Regression, with the whole predictive distribution."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_array, check_consistent_length

from hme_cli.errors import InputError
from hme_cli.estimators import columns
from hme_cli.estimators.base import HMEEstimator, sampler_for
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.prediction.mixture import StudentMixture
from hme_cli.prediction.modes import Modes, find_modes
from hme_cli.prediction.predictive import gather


class HMERegressor(MultiOutputMixin, RegressorMixin, HMEEstimator):
    """A Bayesian hierarchical mixture of linear experts, its tree chosen by the evidence.

    X is a matrix of numbers or a data frame, which may hold text; either may have missing cells.
    Results have a last axis over the targets if y had one. The parameters are the config keys of
    the same names, and `config` sets any other, as in {"model.noise": "full"}.

    Attributes:
        ranking_: a named tuple per architecture, best first, with the columns of ranking.csv.
        model_: the chosen tree, or the forest if one was asked for.
        account_: how the columns were encoded, and which were left out.
    """

    _task = "regression"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Search the architectures. A weight of 2 equals a repeated row."""
        values = _targets(y, fewest=2)
        self._flat = values.ndim == 1
        names = columns.names_of(y) or (
            ["y"] if self._flat else columns.numbered("y", values.shape[1])
        )
        targets = columns.as_columns(values.reshape(len(values), -1), names)
        self._search(*self._training(X, targets, sample_weight))
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The predictive mean, and with `return_std` also the standard deviation."""
        if not return_std:
            return self._shaped(self._each_row(X, lambda mixture: mixture.mean))
        both = self._shaped(self._each_row(X, lambda m: np.stack([m.mean, m.std], axis=1)))
        return both[:, 0], both[:, 1]

    def predict_top(self, X: Any) -> Floats:
        """The most probable expert's mean: the answer to use where there are several."""
        return self._shaped(self._each_row(X, lambda mixture: mixture.top_mean))

    def predict_quantiles(self, X: Any, quantiles: Sequence[float] = (0.05, 0.5, 0.95)) -> Floats:
        """(rows, quantiles): the quantiles of each target's marginal distribution."""
        levels = np.atleast_1d(quantiles).astype(float)
        if not (levels.size and ((levels > 0) & (levels < 1)).all()):
            raise InputError(f"Quantiles must lie between 0 and 1, not at {quantiles}.")
        found = self._each_row(X, lambda m: np.stack([m.quantile(q) for q in levels], axis=1))
        return self._shaped(found)

    def predict_modes(self, X: Any, count: int = 2) -> Modes:
        """The density's peaks and their weights, (rows, count), heaviest first; NaN if fewer."""
        if count < 1:
            raise InputError(f"The count of modes must be at least 1, not {count}.")

        def joined(mixture: StudentMixture) -> Floats:
            values, weights = find_modes(mixture, count)
            return np.dstack([values, weights])

        found = self._each_row(X, joined)
        return Modes(self._shaped(found[..., :-1]), found[..., -1])

    def log_density(self, X: Any, y: Any) -> Floats:
        """(rows,): ln p(y | x), jointly over the targets and in their own units."""
        x, values = self._encoded(X), _targets(y, fewest=1)
        check_consistent_length(x, values)
        values = values.reshape(len(x), -1)
        names, given = [t.column for t in self.model_.schema.targets], columns.names_of(y)
        if values.shape[1] != len(names):
            raise InputError(f"y has {values.shape[1]} columns, but the model has {len(names)}.")
        if set(given) == set(names):
            values = values[:, [given.index(name) for name in names]]
        return gather(self.model_, x, lambda mixture, rows: mixture.log_density(values[rows]))

    def sample(self, X: Any, n_samples: int = 1, random_state: Any = None) -> Floats:
        """(rows, n_samples): draws from each row's distribution, as `hme sample` gives."""
        sampler = sampler_for(random_state)
        return self._shaped(self._each_row(X, lambda m: sampler.targets(m, n_samples)))

    def _adopt(self, model: Model) -> None:
        super()._adopt(model)
        self._flat = len(model.schema.targets) == 1

    def _shaped(self, values: Floats) -> Floats:
        return values[..., 0] if self._flat else values


def _targets(y: Any, fewest: int) -> Floats:
    if y is None:
        raise InputError("HMERegressor requires y to be passed, but the target y is None.")
    return check_array(
        y, ensure_2d=False, dtype=np.float64, input_name="y", ensure_min_samples=fewest
    )
