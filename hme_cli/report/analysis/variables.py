"""The inputs that a model uses, and rows at chosen values of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset, Schema
from hme_cli.model.variables import Variable, variables


class Observed(NamedTuple):
    """An input's or a target's values in some rows, as a `Variable` reads them."""

    name: str
    values: Floats
    levels: Sequence[str]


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
