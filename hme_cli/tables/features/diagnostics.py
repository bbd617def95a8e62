"""Warnings about training data that can be fitted, but that the user should look at."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hme_cli.config.settings import ModelSettings
from hme_cli.families import FAMILIES
from hme_cli.families.limits import is_binary, is_count
from hme_cli.messages import counted, listing
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Dataset, Schema, Target
from hme_cli.tables.cells.levels import lookalikes
from hme_cli.tables.cells.rows import TableRows
from hme_cli.tables.features.censoring import reversed_marks
from hme_cli.tables.features.companions import Companions
from hme_cli.tables.features.copies import copied_rows
from hme_cli.tables.features.grids import noise_free_grid
from hme_cli.tables.features.masses import find_masses
from hme_cli.tables.features.predictors import Input
from hme_cli.tables.features.roles import Roles
from hme_cli.tables.features.scaling import tally
from hme_cli.tables.features.screening import rises_like_serial
from hme_cli.tables.features.several import ill_matched
from hme_cli.tables.features.targets import capped_cell, censoring_advice

_USUAL_MARKER = re.compile(r"-?9{2,}(\.9+|\.25)?|-[1-9]0{2,}|-32768")
_POINT_MASS = 0.2  # of the rows


def diagnose(
    rows: TableRows, inputs: Sequence[Input], schema: Schema, train: Dataset, model: ModelSettings
) -> Iterator[str]:
    measured = [] if schema.classes else list(schema.targets)
    label = schema.targets[0].column
    unasked = model.task == "auto" and not schema.targets[0].levels
    if schema.classes and unasked and (capped := capped_cell(rows.columns[label])):
        yield f"{censoring_advice(rows, label, *capped)} As it is, the values are classes."
    counts = train.sizes is not None or (model.family != "auto" and FAMILIES[model.family].discrete)
    counts |= model.family == "auto" and is_binary(train)
    yield from reversed_marks(schema, train)
    exact = slice(None) if train.censored is None else train.censored == 0
    for target, values in zip(() if counts else measured, train.t[exact].T, strict=False):
        piles = _modelled_piles(train, model)
        yield from _repeated_values(target, values, train.weights[exact], piles, len(measured))
    level_sets = {column.name: column.levels for column in inputs}
    for name, levels in {**level_sets, schema.targets[0].column: schema.classes}.items():
        for group in lookalikes(levels)[:3]:
            yield (
                f"{listing(group)} in column {name!r} look alike but count as different levels. "
                "Make them equal if they are one."
            )
    yield from _too_few_rows(schema, train)
    yield from _weights_unlike_counts(train.weights)
    yield from _copies(schema, train)
    outputs = [target.column for target in schema.targets]
    yield from ill_matched(outputs, train.t, train.weights)
    companions = Companions.of(schema).named().values()
    yield from copied_rows(rows, [*dict.fromkeys([*outputs, *schema.inputs, *companions])])
    yield from noise_free_grid(rows, inputs, schema, train)


def suspect_numbers(
    rows: TableRows, names: Sequence[str], wild: Mapping[str, str], roles: Roles
) -> Iterator[str]:
    """Gross outliers, markers of missing values that nobody declared, and serial numbers."""
    marked: dict[float, list[str]] = {}
    outliers = []
    for name in names:
        values = rows.columns[name].values
        if (marker := _marker(values[~np.isnan(values)])) is not None:
            marked.setdefault(marker, []).append(name)
        if name in wild and (marker is None or roles.adapt):
            outliers.append(wild[name])
        unasked = name not in roles.asked and name not in roles.targets
        if unasked and len(roles.candidates) > 1 and rises_like_serial(name, values):
            yield (
                f"Column {name!r} rises with every row, as an identifier does. If it is one, "
                "--exclude it: the fit would learn the order of the rows, and fail on new ones."
            )
    for marker, columns in marked.items():
        yield (
            f"{marker:.12g} in {listing(columns)} looks like a marker of missing values, but is "
            f"not declared. If it is one, use --missing={marker:.12g} (data.missing_values)."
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


def _modelled_piles(train: Dataset, model: ModelSettings) -> tuple[float, ...]:
    """The point masses; or for counts, whose families give exact values, both ends."""
    if (given := model.given_point_masses()) is not None:
        return given
    if model.family == "auto" and train.t.shape[1] == 1 and is_count(train):
        return train.t.min(), train.t.max()
    return find_masses(train, FAMILIES.get(model.family))


def _repeated_values(
    target: Target, values: Floats, weights: Floats, piles: Sequence[float], targets: int
) -> Iterator[str]:
    distinct, masses = tally(values, weights, target.scale)
    if len(distinct) < 2 or (len(distinct) == 2 and targets > 1):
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
    modelled = distinct[first] in piles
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
    rows = len(train.weights)
    width = len({*schema.gate_entries, *schema.expert_entries}) - 1
    if width >= rows:
        yield (
            f"There are {'more inputs than' if width > rows else 'as many inputs as'} rows "
            f"({width:,} and {rows:,}), so the fit rests largely on the prior."
        )


def _weights_unlike_counts(weights: Floats) -> Iterator[str]:
    """Whole weights may well be counts, and so get more rope."""
    mean = weights.mean()
    if mean < 0.1 or mean > (2 if (weights % 1).any() else 20):
        effect = "needless experts and false certainty" if mean > 1 else "a fit near the prior"
        yield (
            f"Weights are counts, so these {len(weights):,} rows count as {weights.sum():,.6g}. If "
            f"the weights are relative, as a survey's are, expect {effect}; "
            "--rescale-weights (data.rescale_weights) scales them to average 1."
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
