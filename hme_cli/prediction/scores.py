"""How well a model predicts labelled rows. Every mean is weighted by the rows' weights."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from hme_cli.errors import InputError
from hme_cli.families.continuous import Students
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset
from hme_cli.prediction.baseline import Baseline
from hme_cli.prediction.memberships import Judge, joined, rank_range
from hme_cli.prediction.mixture import Mixture
from hme_cli.prediction.predictive import gather

# Each score's key, and its name for people.
SCORES = {
    "log_likelihood": "log-likelihood",
    "rmse": "RMSE",
    "smse": "SMSE",
    "coverage_90": "90% coverage",
    "crps": "CRPS",
    "accuracy": "accuracy",
    "auc": "AUC",
}
# The CRPS is twice the mean pinball loss at these levels.
CRPS_LEVELS = (np.arange(20) + 0.5) / 20
_CRPS_TOLERANCE = 1e-3


def evaluate(model: Model, datasets: Iterable[Dataset], brief: bool = False) -> dict[str, Any]:
    """The scores over all the datasets' rows, in the data's units, ready for JSON.

    `brief` leaves out the CRPS and the baseline, which take most of the time.
    """
    tally = _ClassTally if model.schema.classes else _NumberTally
    own, outcomes = tally(model, brief), []
    if model.schema.groups is not None and (datasets := list(datasets)):
        datasets = [joined(datasets)]  # a group's rows may lie anywhere in a table
    for data in datasets:
        outcomes.append(data._replace(x=np.empty((len(data.x), 0)), groups=None))
        for judged in Judge(model, data) if len(data.x) else ():
            own.add(judged.prediction, judged.log_density, data.take(judged.rows))
    if not own.rows:
        raise InputError("There is nothing to score: no row has a value for every target.")
    if brief:
        return own.scores()
    plain = tally(model, brief)
    for part, prediction, means in Baseline(model, joined(outcomes)):
        plain.add(
            prediction, prediction.log_density(part.t, part.censored, part.upper), part, means
        )
    baseline = {key: value for key, value in plain.scores().items() if not key.endswith("rows")}
    return own.scores() | {"baseline": baseline}


def probability_outside(model: Model, data: Dataset, low: Any, high: Any) -> Floats:
    """(targets,): the mean probability of a value below `low` or above `high`."""

    def outside(prediction: Mixture, rows: slice) -> Floats:
        ends = np.ones((rows.stop - rows.start, len(model.schema.targets)))
        return prediction.below(low * ends) + prediction.above(high * ends)

    return np.average(gather(model, data, outside), axis=0, weights=data.weights)


class _Tally:
    """Weighted means over chunks of rows. Rows that the family cannot take have no likelihood."""

    def __init__(self, model: Model, brief: bool) -> None:
        self.rows, self._schema, self._brief = 0, model.schema, brief
        self._masses = model.point_masses
        self._counts = {"censored_rows": 0, "impossible_rows": 0}
        self._sums: dict[str, Any] = defaultdict(float)
        self._weights: dict[str, float] = defaultdict(float)

    def add(
        self, prediction: Mixture, log_density: Floats, data: Dataset, means: Any = None
    ) -> None:
        """`means` stand in for the prediction's own."""
        possible = log_density > -np.inf
        self.rows += len(data.t)
        self._counts["impossible_rows"] += int((~possible).sum())
        self._add("log_likelihood", log_density[possible], data.weights[possible])
        self._add_own(prediction, data, means)

    def scores(self) -> dict[str, Any]:
        scores = {"rows": self.rows, "log_likelihood": self._mean("log_likelihood")}
        return scores | self._own_scores() | {key: n for key, n in self._counts.items() if n}

    def _add_own(self, prediction: Mixture, data: Dataset, means: Any) -> None:
        raise NotImplementedError

    def _own_scores(self) -> dict[str, Any]:
        raise NotImplementedError

    def _add(self, name: str, values: Any, weights: Floats) -> None:
        self._sums[name] += weights @ values
        self._weights[name] += weights.sum()

    def _mean(self, name: str, index: Any = ()) -> Any:
        total = self._weights[name]
        return float(np.asarray(self._sums[name])[index] / total) if total else None


class _ClassTally(_Tally):
    def __init__(self, model: Model, brief: bool) -> None:
        super().__init__(model, brief)
        self._ranked: list[Floats] = []

    def _add_own(self, prediction: Mixture, data: Dataset, means: Any) -> None:
        probabilities, labels = prediction.probabilities, data.t[:, 0]
        self._add("accuracy", probabilities.argmax(axis=1) == labels, data.weights)
        if probabilities.shape[1] == 2:
            odds = probabilities[:, 1] / np.maximum(probabilities[:, 0], 1e-300)
            self._ranked.append(np.array([odds, labels, data.weights]))

    def _own_scores(self) -> dict[str, Any]:
        auc = {"auc": _area_under_curve(*np.hstack(self._ranked))} if self._ranked else {}
        return {"accuracy": self._mean("accuracy")} | auc


def _area_under_curve(odds: Floats, labels: Floats, weights: Floats) -> float | None:
    """The chance that a row of the second class has greater odds than one of the first."""
    ranks = np.unique(odds, return_inverse=True)[1]
    first, second = (np.bincount(ranks, weights * (labels == label)) for label in (0, 1))
    pairs = first.sum() * second.sum()
    return float(second @ (first.cumsum() - first / 2) / pairs) if pairs else None


class _NumberTally(_Tally):
    """Censored rows count in the coverage, by their chance of being covered, and in no error.

    So a step or a rung counts in it by the part that is covered, and coarse ones do not flatter.
    """

    _origin: Floats | None = None  # moments are about one row, so that the variance does not cancel

    def _add_own(self, prediction: Mixture, data: Dataset, means: Any) -> None:
        t, cdf = data.t, prediction.cdf(data.t)
        untied = isinstance(prediction.components, Students) and not prediction.stepped
        below = cdf if untied else prediction.below(t)
        exact = np.ones(len(t), bool) if data.censored is None else data.censored == 0
        self._counts["censored_rows"] += int((~exact).sum())
        low, high = rank_range(below, cdf, data.censored)
        if data.upper is not None:
            high = np.minimum(high, prediction.cdf(data.upper[:, None]))
        tied = np.array([bool(each.in_steps or each.levels) for each in self._schema.targets])
        ranged = (~exact[:, None] | tied & ~np.isin(t, self._masses)) & (high > low)
        inside = (high.clip(0.05, 0.95) - low.clip(0.05, 0.95)) / np.maximum(high - low, 1e-300)
        covered = np.where(ranged, inside, (high >= 0.05) & (low <= 0.95))
        self._add("coverage_90", covered, data.weights)

        self._origin = t[0] if self._origin is None else self._origin
        errors = (prediction.mean if means is None else means) - t
        terms = {"error": errors**2, "offset": t - self._origin, "square": (t - self._origin) ** 2}
        if not self._brief:
            misses = t[:, None] - prediction.quantiles(CRPS_LEVELS, _CRPS_TOLERANCE)
            terms["crps"] = 2 * (misses * (CRPS_LEVELS[:, None] - (misses < 0))).mean(axis=1)
        for name, values in terms.items():
            self._add(name, values[exact], data.weights[exact])

    def _own_scores(self) -> dict[str, Any]:
        own = {target.column: self._of_target(d) for d, target in enumerate(self._schema.targets)}
        columns = {name: [each[name] for each in own.values()] for name in self._of_target(0)}
        averages = {name: None if None in c else sum(c) / len(c) for name, c in columns.items()}
        released = {name: averages[name] for name in ("rmse", "smse", "coverage_90")}
        return released | {"per_target": own} | averages

    def _of_target(self, d: int) -> dict[str, Any]:
        error, offset, square = (self._mean(name, d) for name in ("error", "offset", "square"))
        variance = 0 if error is None else square - offset**2
        return {
            "rmse": error and error**0.5,
            "smse": error / variance if variance > 0 else None,
            "coverage_90": self._mean("coverage_90", d),
        } | ({} if self._brief else {"crps": self._mean("crps", d)})
