"""The columns that `predict` and `sample` write."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hme_cli.errors import InputError
from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.schema import Schema
from hme_cli.prediction.mixture import ClassMixture, StudentMixture
from hme_cli.prediction.modes import find_modes
from hme_cli.prediction.predictive import Prediction

Column = tuple[str, Any]


@dataclass(frozen=True)
class Extras:
    """The columns asked for beyond the usual ones."""

    quantiles: Sequence[float] = ()
    modes: int = 0
    components: bool = False


def prediction_columns(schema: Schema, prediction: Prediction, extras: Extras) -> dict[str, Any]:
    if isinstance(prediction, ClassMixture):
        pairs = list(_class_columns(schema, prediction, extras))
    else:
        pairs = list(_regression_columns(schema, prediction, extras))
    columns = dict(pairs)
    if len(columns) < len(pairs):
        names = [name for name, _ in pairs]
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two outputs would be named {twice!r}. Rename the target and fit again.")
    return columns


def sample_columns(
    schema: Schema, values: Floats | Integers, first_row: int, first_draw: int
) -> dict[str, Any]:
    """A line per draw, from values of shape (rows, draws, targets)."""
    row, draw = np.indices(values.shape[:2]).reshape(2, -1)
    columns: dict[str, Any] = {"row": first_row + row, "draw": first_draw + draw}
    for target, drawn in zip(schema.targets, values.reshape(len(row), -1).T, strict=True):
        name = f"{target.column}_target" if target.column in columns else target.column
        columns[name] = np.take(schema.classes, drawn.astype(int)) if schema.classes else drawn
    return columns


def _class_columns(schema: Schema, mixture: ClassMixture, extras: Extras) -> Iterator[Column]:
    if extras.quantiles or extras.modes:
        raise InputError(
            "--quantiles and --modes are for regression, and this model is a classifier. "
            "Its p_ columns give the whole distribution."
        )
    labels = np.array(schema.classes)
    yield schema.targets[0].column, labels[mixture.probabilities.argmax(axis=1)]
    yield from zip([f"p_{label}" for label in labels], mixture.probabilities.T, strict=True)
    for k, expert in enumerate(mixture.experts if extras.components else ()):
        yield f"expert{expert}_weight", mixture.weights[:, k]
        for c, label in enumerate(labels):
            yield f"expert{expert}_p_{label}", mixture.expert_probabilities[:, k, c]


def _regression_columns(
    schema: Schema, mixture: StudentMixture, extras: Extras
) -> Iterator[Column]:
    def per_target(**by_suffix: Any) -> Iterator[Column]:
        for d, target in enumerate(schema.targets):
            for suffix, values in by_suffix.items():
                yield f"{target.column}_{suffix}", values[:, d]

    yield from per_target(mean=mixture.mean, std=mixture.std, top=mixture.top_mean)
    yield "top_expert", mixture.experts[mixture.top]
    yield "top_weight", mixture.of_top(mixture.weights)
    yield from per_target(**{f"q{level}": mixture.quantile(level) for level in extras.quantiles})
    if extras.modes:
        modes = find_modes(mixture, extras.modes)
        for k in range(extras.modes):
            yield f"mode{k + 1}_weight", modes.weights[:, k]
            yield from per_target(**{f"mode{k + 1}": modes.values[:, k]})
    if extras.components:
        means, stds = mixture.expert_means, mixture.expert_stds
        for k, name in enumerate(f"expert{number}" for number in mixture.experts):
            yield f"{name}_weight", mixture.weights[:, k]
            yield from per_target(**{f"{name}_mean": means[:, k], f"{name}_std": stds[:, k]})
