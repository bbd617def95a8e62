"""A model's inputs as its user knows them, read from encoded rows and written back to them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset, Feature, Schema


@dataclass(frozen=True)
class Variable:
    """A source column. Its values are numbers, or indices into `levels`; NaN where missing."""

    name: str
    entries: list[int]  # of x: its number or its levels, then any indicator of a missing cell
    features: list[Feature]

    @property
    def levels(self) -> list[str]:
        return [feature.level for feature in self.features if feature.level is not None]

    @property
    def limits(self) -> tuple[float, float]:
        """A number's range in training."""
        return self.features[0].low, self.features[0].high

    def read(self, x: Floats) -> Floats:
        raw = np.column_stack([f.raw(x[:, entry]) for entry, f in self._parts()])
        missing = raw[:, -1] > 0.5 if self.features[-1].kind == "missing" else False
        if not self.levels:
            return np.where(missing, np.nan, raw[:, 0])
        flags = raw[:, : len(self.levels)]
        return np.where(flags.max(axis=1) > 1 - 1e-6, flags.argmax(axis=1), np.nan)

    def written(self, schema: Schema, x: Floats, values: Floats) -> Floats:
        """A copy of x that has these values, with the terms that follow from them."""
        x, missing = x.copy(), np.isnan(values)
        for index, (entry, feature) in enumerate(self._parts()):
            if feature.kind == "missing":
                x[:, entry] = feature.entry(missing)
            else:
                raw = values == index if self.levels else values
                x[:, entry] = np.where(missing, 0, feature.entry(raw))
        for entry, feature in enumerate(schema.features, 1):
            if feature.factors and self.name in feature.sources:
                x[:, entry] = _term(schema, feature, x)
        return x

    def _parts(self) -> Iterator[tuple[int, Feature]]:
        return zip(self.entries, self.features, strict=True)


class Observed(NamedTuple):
    """An input's or a target's values in some rows, as a `Variable` reads them."""

    name: str
    values: Floats
    levels: Sequence[str]


def variables(schema: Schema) -> dict[str, Variable]:
    found = {name: Variable(name, [], []) for name in schema.inputs}
    for entry, feature in enumerate(schema.features, 1):
        if not feature.factors:
            found[feature.column].entries.append(entry)
            found[feature.column].features.append(feature)
    return found


def in_use(model: Model) -> list[Variable]:
    """Those that the experts or any gates see, as they are or in a term."""
    schema, gated = model.schema, any(tree.posterior.topology.gates for tree in model.trees)
    entries = {*schema.expert_entries, *(schema.gate_entries if gated else ())} - {0}
    seen = {name for entry in entries for name in schema.features[entry - 1].sources}
    return [variable for name, variable in variables(schema).items() if name in seen]


def numeric_axes(model: Model) -> list[Variable]:
    """The inputs in use, if all of them are numbers; otherwise none."""
    used = in_use(model)
    return [] if any(variable.levels for variable in used) else used


def average_rows(schema: Schema, count: int) -> Dataset:
    """Rows with every entry at its training mean, and an exposure or a number of trials of 1."""
    x = np.zeros((count, 1 + len(schema.features)))
    x[:, 0] = 1
    sizes = np.ones(count) if schema.exposure or schema.trials else None
    return Dataset.of_inputs(x)._replace(sizes=sizes)


def rows_at(model: Model, *values: Floats) -> Dataset:
    """Rows with these values of the numeric axes."""
    data = average_rows(model.schema, values[0].size)
    for axis, column in zip(numeric_axes(model), values, strict=True):
        data = data._replace(x=axis.written(model.schema, data.x, column.ravel()))
    return data


def observed_inputs(chosen: Sequence[Variable], data: Dataset) -> list[Observed]:
    return [Observed(each.name, each.read(data.x), each.levels) for each in chosen]


def observed_targets(schema: Schema, data: Dataset) -> list[Observed]:
    """A count is divided by any exposure or number of trials."""
    values = data.t if data.sizes is None else data.t / data.sizes[:, None]
    named = zip(target_names(schema), values.T, strict=True)
    return [Observed(name, column, schema.classes) for name, column in named]


def target_names(schema: Schema) -> list[str]:
    size = schema.exposure or schema.trials
    return [f"{target.column} / {size}" if size else target.column for target in schema.targets]


def _term(schema: Schema, term: Feature, x: Floats) -> Floats:
    """A term's entry of x. Where a source is missing, or has no logarithm, it is the mean."""
    sources, product = variables(schema), np.ones(len(x))
    for factor in term.factors:
        source = sources[factor.column]
        values = source.read(x)
        if factor.function == "level":
            is_level = values == source.levels.index(factor.level)
            product *= np.where(np.isnan(values), np.nan, is_level)
        else:
            product *= factor.of(values)
    return np.where(np.isfinite(product), term.entry(product), 0)
