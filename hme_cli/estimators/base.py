"""What the regressor and the classifier share: parameters, the search, and the model file."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypedDict, Unpack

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
    PriorSettings,
    SearchSettings,
    Settings,
    TaskKind,
)
from hme_cli.errors import InputError
from hme_cli.estimators import columns
from hme_cli.estimators.columns import RowFacts
from hme_cli.messages import counted, listing, say
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset
from hme_cli.prediction import caps
from hme_cli.prediction.description import View
from hme_cli.prediction.doubt import doubt_note
from hme_cli.prediction.mean_interval import MeanIntervals
from hme_cli.prediction.memberships import assign, log_densities
from hme_cli.prediction.mixture import Mixture
from hme_cli.prediction.predictive import gather
from hme_cli.prediction.sampling import Sampler
from hme_cli.report.coefficients import check_view, coefficient_table, covariance_table
from hme_cli.report.outline import outline
from hme_cli.storage.file import load_model, save_model
from hme_cli.tables.training import Training

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The config key that each parameter sets.
_KEYS = {
    key.partition(".")[2]: key
    for key in (
        *("model.family", "model.gating", "data.adapt", "inference.method"),
        *("data.shared_inputs", "data.order"),
        *("search.strategy", "search.max_depth", "search.min_experts", "search.max_experts"),
        *("search.topologies", "search.restarts", "search.forest"),
    )
} | {"prior": "model.prior.name"}
_FILE_KEYS = ("data.train", "data.test", "data.test_rows", "data.targets", "model.task")


class ShowOptions(TypedDict, total=False):
    """Those of `hme show`."""

    interval: float | None
    reference: Mapping[str, Any] | None  # a level for each of some categories
    differences: bool
    exp: bool


class Text(str):
    """Lines that a prompt or a notebook shows as they are."""

    def __repr__(self) -> str:
        return str(self)


class HMEEstimator(BaseEstimator):
    """The parameters are the config keys of the same names; `config` sets any other key."""

    _task: ClassVar[TaskKind]
    # For scikit-learn's metadata routing. Unless they are asked for, groups are the splitter's.
    __metadata_request__fit: ClassVar = {"groups": False}

    def __init__(
        self,
        *,
        family: str = ModelSettings.family,
        gating: str = ModelSettings.gating,
        prior: str = PriorSettings.name,
        adapt: bool = DataSettings.adapt,
        shared_inputs: Sequence[str] = DataSettings.shared_inputs,
        order: Sequence[Any] = DataSettings.order,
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
        uncapped: bool = False,
    ) -> None:
        self.family = family
        self.gating = gating
        self.prior = prior
        self.adapt = adapt
        self.shared_inputs = shared_inputs
        self.order = order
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
        self.uncapped = uncapped

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks some parameters, and gets those it was made with."""
        family = "nested" if self._task == "classification" else "gaussian"
        released = {"family": family, "gating": "switch", "adapt": False, "verbose": False}
        added = {"prior": "paper", "shared_inputs": (), "order": (), "uncapped": False}
        super().__setstate__(released | added | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def log_density(self, X: Any, y: Any, **facts: Unpack[RowFacts]) -> Floats:
        """(rows,): ln p(y | x), jointly over the targets; −∞ for a y that the model cannot give."""
        data = self._labelled(X, y, facts)
        return np.where(
            np.isnan(data.t).any(axis=1), -np.inf, log_densities(self._forecaster, data)
        )

    def memberships(self, X: Any, y: Any, **facts: Unpack[RowFacts]) -> Floats:
        """(rows, experts): each expert's probability given the target, as in `hme assign`."""
        data = self._labelled(X, y, facts)
        return assign(self._forecaster, data).probabilities

    def summary(self, tree: int | None = None, **options: Unpack[ShowOptions]) -> str:
        """What `hme show` prints. For a forest it lists the trees, unless `tree` numbers one."""
        first, *others = self._trees(tree)
        return Text("\n".join(outline(self.model_, None if others else first, self._view(options))))

    def coefficients(self, tree: int | None = None, **options: Unpack[ShowOptions]) -> pl.DataFrame:
        """The table of `hme show --csv`, as a polars frame."""
        indices = self._trees(tree)
        return coefficient_table(self.model_, indices, self._view(options))

    def covariance(
        self, tree: int = 1, reference: Mapping[str, Any] | None = None
    ) -> tuple[pl.DataFrame, Floats]:
        """The coefficients' joint covariance: a frame that names its rows, and the matrix."""
        (index,) = self._trees(tree)
        found = covariance_table(self.model_, index, self._view({"reference": reference}))
        if found is None:
            raise InputError(doubt_note(self.model_, index) or "A forest stores none.")
        return pl.DataFrame(found["terms"], infer_schema_length=None), np.array(found["matrix"])

    def predict_mean_interval(
        self, X: Any, level: float = 0.9, **facts: Unpack[RowFacts]
    ) -> Floats:
        """(rows, 2, targets or classes): the low and high ends of an interval for each mean."""
        data = self._encoded(X, facts)
        return MeanIntervals(self._forecaster, level)(data)

    def plot(
        self, X: Any = None, y: Any = None, kind: str | None = None, **facts: Unpack[RowFacts]
    ) -> "Figure":
        """One of the report's figures, by its name; by default, the one that shows most."""
        from hme_cli.report.analysis.findings import Findings
        from hme_cli.report.figures.gallery import as_pyplot, model_drawings
        from hme_cli.report.samples import sampled

        check_is_fitted(self, "model_")
        if (X is None) != (y is None):
            raise InputError("plot takes both X and y, or neither.")
        data = None if X is None else self._labelled(X, y, facts)
        data = data and sampled(data.take(~np.isnan(data.t[:, 0])))
        drawings = model_drawings(Findings(self.model_, data))
        if not drawings or (kind and kind not in drawings):
            more = "" if data else " X and y allow more."
            raise InputError(
                f"For this model, kind may be: {listing(drawings, 20) or 'none'}.{more}"
            )
        return as_pyplot(drawings[kind or next(iter(drawings))])

    @property
    def _repr_html_(self) -> Callable[[], str]:
        """scikit-learn's diagram, and the tree once it is fitted."""
        diagram = super()._repr_html_
        if not hasattr(self, "model_"):
            return diagram
        from hme_cli.report.page.writing import notebook_view

        return lambda: diagram() + notebook_view(self.model_)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        html = {"text/html": self._repr_html_()} if hasattr(self, "_repr_html_") else {}
        return {"text/plain": repr(self)} | html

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
        names = list(model.schema.columns or model.schema.inputs)
        estimator.n_features_in_ = len(names)
        if not columns.are_numbered(names):
            estimator.feature_names_in_ = np.array(names, dtype=object)
        estimator._adopt(model)
        return estimator

    def _settings(self) -> Settings:
        seed = _seed(self.random_state)
        if strays := [key for key in self.config or () if key in _FILE_KEYS]:
            raise InputError(f"config cannot set {strays[0]}: the estimator and `fit` decide that.")
        values = {key: getattr(self, name) for name, key in _KEYS.items()}
        values["data.order"] = [str(label) for label in self.order]
        values |= {"search.seed": seed, "model.task": self._task}
        return settings_by_key({**values, **(self.config or {})}, type(self).__name__)

    def _training(
        self,
        X: Any,
        targets: list[pl.Series],
        sample_weight: Any,
        facts: Mapping[str, Any],
        settings: Settings,
    ) -> Training:
        rows = len(targets[0])
        X = validate_data(self, columns.checked(X, rows), skip_check_array=True)
        if len(X) != rows and X.shape[1]:
            raise InputError(f"X has {len(X):,} rows, but y has {rows:,}.")
        weights = None if sample_weight is None else columns.checked_weights(sample_weight, rows)
        inputs = columns.as_columns(X, self._column_names())
        screen = columns.is_frame(X)  # a matrix holds no labels to leave out
        return columns.training_set(inputs, targets, weights, facts, settings, screen)

    def _search(self, training: Training, settings: Settings) -> None:
        from hme_cli.report.progress import watching
        from hme_cli.search.selection import select

        jobs = effective_n_jobs(self.n_jobs)
        with watching(quiet=not self.verbose) as watcher:
            found = select(training.schema, training.train, settings, jobs=jobs, watcher=watcher)
        if self.verbose:
            best = found.ranking[0]
            chosen = f"Chose {best.topology}, of {counted(len(found.ranking), 'architecture')}."
            say("\n".join([*found.notes, chosen]))
        for warning in found.warnings:
            columns.warn(warning)
        self.account_ = "\n".join([*training.account, *found.notes])
        self.ranking_ = found.ranking
        self.sizes_ = list(found.sizes)
        self.families_ = list(found.families)
        self.validation_ = found.validation
        self.model_ = found.forest or found.model

    def _adopt(self, model: Model) -> None:
        self.model_ = model

    @property
    def _forecaster(self) -> Model:
        return caps.uncapped(self.model_) if self.uncapped else self.model_

    def _trees(self, number: int | None) -> range:
        check_is_fitted(self, "model_")
        count = len(self.model_.trees)
        if number is not None and not 1 <= number <= count:
            raise InputError(f"tree is {number}, but the trees are numbered from 1 to {count}.")
        return range(count) if number is None else range(number - 1, number)

    def _view(self, options: Mapping[str, Any]) -> View:
        levels = {column: str(level) for column, level in (options.get("reference") or {}).items()}
        return check_view(self.model_, View(**{**options, "reference": levels}))

    def _column_names(self) -> list[str]:
        return list(getattr(self, "feature_names_in_", columns.numbered("x", self.n_features_in_)))

    def _encoded(self, X: Any, facts: Mapping[str, Any], t: Floats | None = None) -> Dataset:
        """A frame's columns are found by name if training's had names, and else by position."""
        check_is_fitted(self, "model_")
        X, schema = columns.checked(X, 1 if t is None else len(t)), self.model_.schema
        names = columns.names_of(X)
        if not (names and (hasattr(self, "feature_names_in_") or set(schema.inputs) <= set(names))):
            loaded = not hasattr(self, "ranking_")
            names = columns.positions_in_file(schema, X.shape[1]) if loaded else []
            if not names:
                validate_data(self, X, reset=False, skip_check_array=True)
                names = self._column_names()
        data = columns.encoded(columns.as_columns(X, names), len(X), facts, schema, t)
        remedy = "use set_params(uncapped=True)"
        if not self.uncapped and (warning := caps.warning_for(self.model_, data, remedy)):
            columns.warn(f"X: {warning}")
        return data

    def _targets(self, y: Any) -> Floats:
        """As in a `Dataset`, with NaN for a class that training never saw."""
        raise NotImplementedError

    def _labelled(self, X: Any, y: Any, facts: Mapping[str, Any]) -> Dataset:
        check_is_fitted(self, "model_")
        return self._encoded(X, facts, self._targets(y))

    def _each_row(self, X: Any, facts: Mapping[str, Any], summary: Callable[[Mixture], Any]) -> Any:
        """A summary of each row's predictive distribution."""
        data = self._encoded(X, facts)
        return gather(self._forecaster, data, lambda mixture, _: summary(mixture))


def sampler_for(random_state: Any) -> Sampler:
    return Sampler(_seed(random_state))


def _seed(random_state: Any) -> int:
    if isinstance(random_state, Integral):
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return check_random_state(random_state).randint(2**31 - 1)
