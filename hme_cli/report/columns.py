"""The columns that `predict`, `sample` and `assign` write."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from hme_cli.errors import InputError
from hme_cli.families import FAMILIES
from hme_cli.messages import say
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.prediction.memberships import Assignment
from hme_cli.prediction.mixture import Mixture
from hme_cli.prediction.modes import find_modes

Column = tuple[str, Any]


@dataclass(frozen=True)
class Extras:
    """The columns asked for beyond the usual ones."""

    quantiles: Sequence[float] = ()
    modes: int = 0
    components: bool = False
    above: Mapping[str, float] = field(default_factory=dict)  # by the user's spelling


def prediction_columns(
    model: Model, prediction: Mixture, extras: Extras, mean_interval: Floats | None = None
) -> dict[str, Any]:
    """`mean_interval` is as `MeanIntervals` gives it."""
    columns = _class_columns if model.schema.classes else _number_columns
    return _distinct(
        [*columns(model, prediction, extras), *_interval_columns(model, mean_interval)]
    )


def sample_columns(model: Model, values: Floats, first_row: int, first_draw: int) -> dict[str, Any]:
    """A line per draw, from values of shape (rows, draws, targets)."""
    row, draw = np.indices(values.shape[:2]).reshape(2, -1)
    columns: dict[str, Any] = {"row": first_row + row, "draw": first_draw + draw}
    for target, drawn in zip(model.schema.targets, values.reshape(len(row), -1).T, strict=True):
        name = f"{target.column}_target" if target.column in columns else target.column
        columns[name] = _written(model, drawn)
    return columns


def assignment_columns(model: Model, assignment: Assignment) -> dict[str, Any]:
    experts, probabilities = assignment.experts, assignment.probabilities
    numeric = () if model.schema.classes else model.schema.targets
    return _distinct(
        [
            ("expert", experts[probabilities.argmax(axis=1)]),
            ("expert_probability", probabilities.max(axis=1)),
            *zip((f"expert{n}_probability" for n in experts), probabilities.T, strict=True),
            ("entropy", assignment.entropy),
            ("log_density", assignment.log_density),
            *((f"{t.column}_cdf", assignment.cdf[:, d]) for d, t in enumerate(numeric)),
        ]
    )


def kept_headings(kept: Collection[str], results: Collection[str]) -> dict[str, str]:
    """Each kept column's name in the output: its own, unless a result has that."""
    headings = {name: name for name in kept}
    for name in set(kept).intersection(results):
        while headings[name] in results or headings[name] in kept:
            headings[name] += "_input"
        say(f"Note: {name!r} is also an output, so its copy is named {headings[name]!r}.")
    return headings


def _distinct(pairs: Iterable[Column]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name, values in pairs:
        if name in columns:
            raise InputError(
                f"Two outputs would be named {name!r}. Rename the target and fit again."
            )
        columns[name] = values
    return columns


def _written(model: Model, values: Floats) -> Any:
    """Values of the target: labels, whole numbers or decimals."""
    whole: Any = values.astype(np.int64) if _are_whole(model) else values
    return np.array(model.schema.classes)[whole] if model.schema.classes else whole


def _are_whole(model: Model) -> bool:
    """Whether every value that it can give is a whole number."""
    target = model.schema.targets[0]
    whole = all(value % 1 == 0 and abs(value) < 2**53 for value in (target.step, *target.levels))
    return FAMILIES[model.family].discrete and (whole or not target.levels)


def _interval_columns(model: Model, ends: Floats | None) -> Iterator[Column]:
    names = [f"p_{label}" for label in model.schema.classes]
    if ends is not None:
        for k, name in enumerate(names or [f"{t.column}_mean" for t in model.schema.targets]):
            yield from zip((f"{name}_low", f"{name}_high"), ends[..., k].T, strict=True)


def _class_columns(model: Model, mixture: Mixture, extras: Extras) -> Iterator[Column]:
    if extras.quantiles or extras.modes or extras.above:
        raise InputError(
            "--above, --quantiles and --modes are for regression, and this model is a classifier. "
            "Its p_ columns give the whole distribution."
        )
    labels = np.array(model.schema.classes)
    yield model.schema.targets[0].column, labels[mixture.probabilities.argmax(axis=1)]
    yield from zip([f"p_{label}" for label in labels], mixture.probabilities.T, strict=True)
    for k, expert in enumerate(mixture.experts if extras.components else ()):
        yield f"expert{expert}_weight", mixture.weights[:, k]
        for c, label in enumerate(labels):
            yield f"expert{expert}_p_{label}", mixture.expert_means[:, k, c]


def _number_columns(model: Model, mixture: Mixture, extras: Extras) -> Iterator[Column]:
    def per_target(**by_suffix: Any) -> Iterator[Column]:
        for d, target in enumerate(model.schema.targets):
            for suffix, values in by_suffix.items():
                yield f"{target.column}_{suffix}", values[:, d]

    yield from per_target(mean=mixture.mean, std=mixture.std, top=mixture.top_mean)
    yield "top_expert", mixture.all_experts[mixture.expert_weights.argmax(axis=1)]
    yield "top_weight", mixture.expert_weights.max(axis=1)
    if extras.quantiles:
        found = _written(model, mixture.quantiles(extras.quantiles))
        yield from per_target(**{f"q{q}": found[:, n] for n, q in enumerate(extras.quantiles)})
    ones = np.ones(mixture.mean.shape)
    yield from per_target(**{f"above{n}": mixture.above(v * ones) for n, v in extras.above.items()})
    if extras.modes:
        modes = find_modes(mixture, extras.modes)
        for k in range(extras.modes):
            yield f"mode{k + 1}_weight", modes.weights[:, k]
            for name, values in per_target(**{f"mode{k + 1}": modes.values[:, k]}):
                cells = pl.Series(values, nan_to_null=True)
                yield name, cells.cast(pl.Int64) if _are_whole(model) else cells
    if extras.components:
        means, stds = mixture.expert_means, mixture.expert_stds
        for k, name in enumerate(f"expert{number}" for number in mixture.experts):
            yield f"{name}_weight", mixture.weights[:, k]
            yield from per_target(**{f"{name}_mean": means[:, k], f"{name}_std": stds[:, k]})
