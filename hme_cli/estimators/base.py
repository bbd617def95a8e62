"""What the regressor and the classifier share: parameters, the search, and the model file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import polars as pl
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from hme_cli.config.data import DataSettings
from hme_cli.config.loading import settings_by_key
from hme_cli.config.settings import (
    InferenceSettings,
    ModelSettings,
    SearchSettings,
    Settings,
    TaskKind,
)
from hme_cli.errors import InputError
from hme_cli.estimators import columns
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.prediction.predictive import gather
from hme_cli.prediction.sampling import Sampler
from hme_cli.storage.file import load_model, save_model
from hme_cli.tables.training import Training

# The config key that each parameter sets.
_KEYS = {
    key.partition(".")[2]: key
    for key in (
        *("model.family", "model.gating", "data.adapt", "inference.method"),
        *("search.strategy", "search.max_depth", "search.min_experts", "search.max_experts"),
        *("search.topologies", "search.restarts", "search.forest"),
    )
}
_FILE_KEYS = ("data.train", "data.test", "data.test_rows", "data.targets", "model.task")


class HMEEstimator(BaseEstimator):
    """The parameters are the config keys of the same names; `config` sets any other key."""

    _task: ClassVar[TaskKind]

    def __init__(
        self,
        *,
        family: str = ModelSettings.family,
        gating: str = ModelSettings.gating,
        adapt: bool = DataSettings.adapt,
        strategy: str = SearchSettings.strategy,
        max_depth: int | None = SearchSettings.max_depth,
        min_experts: int = SearchSettings.min_experts,
        max_experts: int | None = SearchSettings.max_experts,
        topologies: Sequence[str] = SearchSettings.topologies,
        restarts: int = SearchSettings.restarts,
        forest: int = SearchSettings.forest,
        method: str = InferenceSettings.method,
        config: Mapping[str, Any] | None = None,
        random_state: Any = SearchSettings.seed,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.family = family
        self.gating = gating
        self.adapt = adapt
        self.strategy = strategy
        self.max_depth = max_depth
        self.min_experts = min_experts
        self.max_experts = max_experts
        self.topologies = topologies
        self.restarts = restarts
        self.forest = forest
        self.method = method
        self.config = config
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of the first release lacks some parameters, and gets those it was made with."""
        family = "nested" if self._task == "classification" else "gaussian"
        released = {"family": family, "gating": "switch", "adapt": False, "verbose": False}
        super().__setstate__(released | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def save(self, path: str | Path) -> None:
        """Write `model_` as a file that every `hme` command reads."""
        check_is_fitted(self)
        save_model(self.model_, path)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """An estimator that predicts with a model file. It has no `ranking_`."""
        model = load_model(path)
        if bool(model.schema.classes) != (cls._task == "classification"):
            other = "HMEClassifier" if model.schema.classes else "HMERegressor"
            raise InputError(f"{path} is not a {cls._task} model. Load it with {other}.")
        estimator = cls(method=model.method)
        names = list(model.schema.inputs)
        estimator.n_features_in_ = len(names)
        if names != columns.numbered("x", len(names)):
            estimator.feature_names_in_ = np.array(names, dtype=object)
        estimator._adopt(model)
        return estimator

    def _settings(self) -> Settings:
        seed = _seed(self.random_state)
        if strays := [key for key in self.config or () if key in _FILE_KEYS]:
            raise InputError(f"config cannot set {strays[0]}: the estimator and `fit` decide that.")
        values = {key: getattr(self, name) for name, key in _KEYS.items()}
        values |= {"search.seed": seed, "model.task": self._task}
        return settings_by_key({**values, **(self.config or {})}, type(self).__name__)

    def _training(
        self, X: Any, targets: list[pl.Series], sample_weight: Any
    ) -> tuple[Training, Settings]:
        settings = self._settings()
        X = validate_data(self, columns.checked(X), skip_check_array=True)
        if len(X) != len(targets[0]):
            raise InputError(f"X has {len(X):,} rows, but y has {len(targets[0]):,}.")
        data, names = settings.data, self._column_names()
        if not (columns.is_frame(X) or data.inputs or (data.gate_inputs and data.expert_inputs)):
            data = replace(data, inputs=tuple(names))  # a matrix holds no labels to leave out
        if sample_weight is not None:
            sample_weight = columns.checked_weights(sample_weight, len(X))
        inputs = columns.as_columns(X, names)
        return columns.training_set(inputs, targets, sample_weight, data, settings.model), settings

    def _search(self, training: Training, settings: Settings) -> None:
        from hme_cli.search.selection import select

        jobs = effective_n_jobs(self.n_jobs)
        selection = select(training.schema, training.train, settings, jobs=jobs)
        self.account_ = "\n".join(training.account)
        self.ranking_ = selection.ranking
        self.model_ = selection.forest or selection.model

    def _adopt(self, model: Model) -> None:
        self.model_ = model

    def _column_names(self) -> list[str]:
        return list(getattr(self, "feature_names_in_", columns.numbered("x", self.n_features_in_)))

    def _encoded(self, X: Any) -> Floats:
        """A frame's columns are found by name if training's had names, and else by position."""
        check_is_fitted(self, "model_")
        X, schema = columns.checked(X), self.model_.schema
        names = columns.names_of(X)
        if not (names and (hasattr(self, "feature_names_in_") or set(schema.inputs) <= set(names))):
            validate_data(self, X, reset=False, skip_check_array=True)
            names = self._column_names()
        return columns.encoded(columns.as_columns(X, names), schema)

    def _each_row(self, X: Any, summary: Callable[[Any], Any]) -> Any:
        """A summary of each row's predictive distribution."""
        x = self._encoded(X)
        return gather(self.model_, x, lambda mixture, _: summary(mixture))


def sampler_for(random_state: Any) -> Sampler:
    return Sampler(_seed(random_state))


def _seed(random_state: Any) -> int:
    if isinstance(random_state, Integral):
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return check_random_state(random_state).randint(2**31 - 1)
