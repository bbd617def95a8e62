"""How well a model predicts labelled rows. Every mean is weighted by the rows' weights."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from hme_cli.errors import InputError
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset, Target
from hme_cli.prediction.mixture import ClassMixture, StudentMixture
from hme_cli.prediction.predictive import predict, row_chunks

# Each score's key, and its name for people.
SCORES = {
    "log_likelihood": "log-likelihood",
    "rmse": "RMSE",
    "smse": "SMSE",
    "coverage_90": "90% coverage",
    "accuracy": "accuracy",
}


def evaluate(model: Model, datasets: Iterable[Dataset]) -> dict[str, Any]:
    """The scores over all the datasets' rows, in the data's units, ready for JSON."""
    sums: dict[str, Any] = defaultdict(float)
    rows, total_weight, origin = 0, 0.0, None
    for x, t, weights, *_ in datasets:
        if len(x) == 0:
            continue
        origin = t[0] if origin is None else origin
        rows, total_weight = rows + len(x), total_weight + weights.sum()
        for chunk in row_chunks(model, len(x)):
            prediction = predict(model, x[chunk])
            if isinstance(prediction, ClassMixture):
                terms = _class_terms(prediction, t[chunk])
            else:
                terms = _regression_terms(prediction, t[chunk], origin)
            for name, values in terms.items():
                sums[name] += weights[chunk] @ values
    if rows == 0:
        raise InputError("There is nothing to score: no row has a value for every target.")

    means = {name: total / total_weight for name, total in sums.items()}
    scores = {"rows": rows, "log_likelihood": float(means["log_likelihood"])}
    if model.schema.classes:
        return scores | {"accuracy": float(means["correct"])}
    return scores | _regression_scores(model.schema.targets, means)


def _class_terms(prediction: ClassMixture, t: Floats) -> dict[str, Floats]:
    labels = t[:, 0].astype(int)
    return {
        "log_likelihood": np.log(prediction.probabilities[np.arange(len(t)), labels]),
        "correct": prediction.probabilities.argmax(axis=1) == labels,
    }


def _regression_terms(prediction: StudentMixture, t: Floats, origin: Floats) -> dict[str, Any]:
    """Moments are taken about `origin`, one of the rows, so that the variance does not cancel."""
    return {
        "log_likelihood": prediction.log_density(t),
        "squared_error": (prediction.mean - t) ** 2,
        "covered": np.abs(prediction.cdf(t) - 0.5) <= 0.45,
        "offset": t - origin,
        "squared_offset": (t - origin) ** 2,
    }


def _regression_scores(targets: tuple[Target, ...], means: dict[str, Floats]) -> dict[str, Any]:
    errors, variances = means["squared_error"], means["squared_offset"] - means["offset"] ** 2
    per_target = {
        target.column: {
            "rmse": float(np.sqrt(errors[i])),
            "smse": float(errors[i] / variances[i]) if variances[i] > 0 else None,
            "coverage_90": float(means["covered"][i]),
        }
        for i, target in enumerate(targets)
    }
    averages = {
        name: _average([scores[name] for scores in per_target.values()])
        for name in ("rmse", "smse", "coverage_90")
    }
    return averages | {"per_target": per_target}


def _average(scores: list[Any]) -> float | None:
    return None if None in scores else sum(scores) / len(scores)
