"""Warnings about training data that can be fitted, but that the user should look at."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from hme_cli.config.settings import ModelSettings
from hme_cli.families import FAMILIES
from hme_cli.messages import counted, listing
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema, Target
from hme_cli.tables.cells.levels import lookalikes
from hme_cli.tables.cells.rows import TableRows
from hme_cli.tables.features.predictors import Input
from hme_cli.tables.features.scaling import tally

_USUAL_MARKER = re.compile(r"-?9{2,}(\.9+|\.25)?|-[1-9]0{2,}|-32768")
_OUTLYING = 8  # times the width of the central 90% of the values, beyond it
_POINT_MASS = 0.2  # of the rows


def diagnose(
    rows: TableRows, inputs: Sequence[Input], schema: Schema, train: Dataset, model: ModelSettings
) -> Iterator[str]:
    measured = [] if schema.classes else list(schema.targets)
    numeric = [column.name for column in inputs if not column.levels]
    yield from _extremes(rows, [target.column for target in measured] + numeric)
    counts = train.sizes is not None or (model.family != "auto" and FAMILIES[model.family].discrete)
    exact = slice(None) if train.censored is None else train.censored == 0
    for target, values in zip(() if counts else measured, train.t[exact].T, strict=False):
        yield from _repeated_values(target, values, train.weights[exact], model, len(measured))
    level_sets = {column.name: column.levels for column in inputs}
    for name, levels in {**level_sets, schema.targets[0].column: schema.classes}.items():
        for group in lookalikes(levels)[:3]:
            yield (
                f"{listing(group)} in column {name!r} look alike but count as different levels. "
                "Make them equal if they are one."
            )
    yield from _too_few_rows(schema, train)
    yield from _copies(schema, train)


def _extremes(rows: TableRows, names: Sequence[str]) -> Iterator[str]:
    """Markers of missing values that nobody declared, and gross outliers."""
    marked: dict[float, list[str]] = {}
    outliers = []
    for name in names:
        values = rows.columns[name].values
        present = values[~np.isnan(values)]
        if (marker := _marker(present)) is not None:
            marked.setdefault(marker, []).append(name)
        elif outlier := _outlier(rows, name, present):
            outliers.append(outlier)
    for marker, columns in marked.items():
        yield (
            f"{marker:.12g} in {listing(columns)} looks like a marker of missing values, but was "
            f"read as a number. If it is one, use --missing={marker:.12g} (data.missing_values)."
        )
    yield from outliers[:5]
    if outliers[5:]:
        yield f"There are gross outliers in {counted(len(outliers) - 5, 'more column')}."


def _marker(values: Floats) -> float | None:
    """A value such as −999 that lies apart from all the others."""
    for extreme in (values.min(), values.max()):
        if not _USUAL_MARKER.fullmatch(f"{extreme:.12g}"):
            continue
        others = values[values != extreme]
        if (distinct := len(np.unique(others[:10_000]))) > 1:
            gap = np.abs(others - extreme).min()
            recurs = len(values) - len(others) > 2 and distinct > 20
            if gap > np.ptp(others) * (0.1 if recurs else 1) or extreme < 0 <= others.min():
                return float(extreme)
    return None


def _outlier(rows: TableRows, name: str, present: Floats) -> str | None:
    trimmed = max(1, len(present) // 20)
    if len(present) < 10:
        return None
    low, high = np.partition(present, [trimmed, -1 - trimmed])[[trimmed, -1 - trimmed]]
    values = rows.columns[name].values
    excess = np.maximum(low - values, values - high)
    worst = int(np.nanargmax(excess))
    if low == high or excess[worst] <= _OUTLYING * (high - low):
        return None
    return (
        f"{rows.place(worst)}: {values[worst]:g} in column {name!r} is a gross outlier; most "
        f"values lie between {low:g} and {high:g}. Check it: it sets the column's scale."
    )


def _repeated_values(
    target: Target, values: Floats, weights: Floats, model: ModelSettings, targets: int
) -> Iterator[str]:
    distinct, masses = tally(values, weights, target.scale)
    if len(distinct) == 1:
        return
    if len(distinct) == 2:
        yield (
            f"The target {target.column!r} has only two values. "
            "If they are classes, use --task classification."
        )
        return
    second, first = np.argsort(masses)[-2:]
    share = masses[first] / masses.sum()
    stands_out = not target.step or masses[first] > 4 * masses[second]
    if (given := model.given_point_masses()) is None:  # the search looks at the ends of the range
        modelled = model.family != "gaussian" and targets == 1 and first in (0, len(distinct) - 1)
    else:
        modelled = distinct[first] in given
    if share >= _POINT_MASS and stands_out and masses[first] > 3 * weights.min() and not modelled:
        remedy = (
            f"with --set model.point_masses={distinct[first]:.12g}" if targets == 1 else "apart"
        )
        yield (
            f"The target {target.column!r} is exactly {distinct[first]:g} in {share:.0%} of the "
            "rows. An expert will settle on this point mass with almost no noise, which inflates "
            f"the bound and the log-likelihood. Consider modelling those rows {remedy}."
        )


def _too_few_rows(schema: Schema, train: Dataset) -> Iterator[str]:
    rows, total = len(train.weights), train.weights.sum()
    width = len({*schema.gate_entries, *schema.expert_entries}) - 1
    if width >= rows:
        yield (
            f"There are {'more inputs than' if width > rows else 'as many inputs as'} rows "
            f"({width:,} and {rows:,}), so the fit rests largely on the prior."
        )
    if total < rows / 10:
        yield (
            f"The weights of {rows:,} rows add up to {total:.3g}, and count as that many rows. "
            "If they are relative, scale them to average 1."
        )


def _copies(schema: Schema, train: Dataset) -> Iterator[str]:
    """Numeric columns that are the same but for their units."""
    numeric = [at for at, feature in enumerate(schema.features, 1) if feature.kind == "number"]
    names = [schema.features[at - 1].column for at in numeric]
    stride = 1 + len(train.x) // 5000
    columns = train.x[::stride, numeric]
    if not schema.classes:
        columns = np.column_stack([columns, schema.forward(train.t[::stride])])
        names += [target.column for target in schema.targets]
    if len(columns) < 10 or len(names) < 2:
        return
    with np.errstate(invalid="ignore", divide="ignore"):  # a constant is a copy of nothing
        same = np.abs(np.corrcoef(columns.T)) > 1 - 1e-12
    for first, second in np.argwhere(np.triu(same, 1))[:5]:
        yield (
            f"The columns {names[first]!r} and {names[second]!r} are duplicates, up to a shift "
            "and a scale (collinear). Consider leaving one out."
        )
