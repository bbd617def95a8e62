"""Chooses the input columns, and fits the features that encode each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hme_cli.errors import InputError
from hme_cli.limits import MAX_FEATURES, MAX_LEVELS
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Feature
from hme_cli.tables.cells.levels import LevelMatcher, find_levels
from hme_cli.tables.cells.rows import TableColumn, TableRows
from hme_cli.tables.features import screening
from hme_cli.tables.features.roles import Roles
from hme_cli.tables.features.scaling import fit_scaling
from hme_cli.tables.table import Table

_INDICATOR_ROWS = 5  # fewer missing cells than this cannot support a weight of their own
_SHARED_SCALE = 0.5  # the standard deviation of a level that has half the rows
_MOST_CELLS = 10**8  # of x, for the columns of many levels that nobody asked for
_IF_LEVELS = (
    " If the column holds categories, use --categorical (data.categorical); or --exclude it."
)


class Input(NamedTuple):
    """A column in use."""

    name: str
    features: list[Feature]  # a number or the levels, then any indicator of a missing cell
    missing: int
    flag: Feature | None = None  # the indicator of its missing cells, which may be another's

    @property
    def levels(self) -> list[str]:
        return [feature.level for feature in self.features if feature.level is not None]

    def written_as(self, notation: Any) -> "Input":
        first, *others = self.features
        if not notation or first.kind != "number":
            return self
        return self._replace(features=[replace(first, notation=notation), *others])

    def informative(self) -> list[Feature]:
        """The features that nodes see. The first of two levels merely mirrors the second."""
        features = self.features[1:] if len(self.levels) == 2 else self.features
        return [feature for feature in features if feature.low < feature.high]


def find_row_labels(rows: TableRows, roles: Roles) -> dict[str, str]:
    """The columns of numbers that only label the rows, each with the reason."""
    labels, counters = {}, []
    for name in roles.candidates:
        if name not in roles.asked:
            values = rows.columns[name].values
            title = _title(rows.table, name)
            reason = screening.named_as_identifier(title, values)
            if roles.adapt and reason and screening.are_codes(title, values):
                continue
            if reason:
                labels[name] = reason
            elif screening.counts_rows(title, values):
                counters.append(name)
            elif roles.adapt and screening.is_serial_number(title, values):
                labels[name] = "an identifier"
    # A count that is the only input, such as the day of a time series, is meant as one.
    if len(labels) + len(counters) < len(roles.candidates):
        labels |= dict.fromkeys(counters, "row numbers")
    return labels


def find_codes(rows: TableRows, roles: Roles) -> set[str]:
    """The columns of numbers, such as region_id, that are categories although nobody said so."""
    return {
        name
        for name in roles.optional - roles.asked
        if screening.are_codes(_title(rows.table, name), rows.columns[name].values)
    }


def _title(table: Table, name: str) -> str:
    """The column's title; for an untitled first column, the one that pandas would give it."""
    position = table.positions[name]
    if not table.has_header:
        return name
    return table.titles[position] or ("" if position else "Unnamed: 0")


def fit_inputs(
    rows: TableRows, weights: Floats, roles: Roles, row_labels: dict[str, str], codes: set[str]
) -> tuple[list[Input], dict[str, str]]:
    """The inputs, and the reason why each other candidate is left out."""
    as_text = {
        name: TableColumn(np.full(len(weights), np.nan), rows.columns[name].labels())
        for name in codes
    }
    rows = rows._replace(columns=rows.columns | as_text)
    inputs, left_out = [], {}
    indicated: dict[bytes, Feature] = {}
    most_levels = _most_levels(rows, roles)
    for name in roles.candidates:
        outcome = row_labels.get(name) or _fit_input(
            rows, name, weights, roles, indicated, most_levels
        )
        if isinstance(outcome, str):
            left_out[name] = outcome
        else:
            inputs.append(outcome)
    if not inputs and left_out.keys() - row_labels.keys():
        reasons = "".join(f" {name!r} is left out: {why}." for name, why in left_out.items())
        raise InputError(
            f"{rows.table.source} has no usable input column.{reasons} Name the columns to use "
            "with --inputs, or --exclude them all to model the target alone."
        )
    check_feature_count(rows, sum(len(column.features) for column in inputs))
    return inputs, left_out


def gap_flags(inputs: Sequence[Input]) -> tuple[int, ...]:
    """For each input, the entry of x that marks its missing cells, or 0."""
    features = enumerate((feature for column in inputs for feature in column.features), 1)
    entries = {feature.column: entry for entry, feature in features if feature.kind == "missing"}
    return tuple(entries.get(column.flag.column, 0) if column.flag else 0 for column in inputs)


def check_feature_count(rows: TableRows, count: int) -> None:
    if count > MAX_FEATURES:
        raise InputError(
            f"The inputs of {rows.table.source} make {count:,} columns of numbers, counting each "
            f"level; the limit is {MAX_FEATURES:,}. Choose fewer with --inputs or --exclude."
        )


def _most_levels(rows: TableRows, roles: Roles) -> int:
    """The most levels of a column that is used unasked.

    More than usual need a search that can set the column aside, and room in x.
    """
    most = screening.USUAL_LEVELS
    if not roles.adapt:
        return most
    texts = [rows.columns[name].text for name in roles.candidates]
    counts = [text.n_unique() - text.has_nulls() for text in texts if text is not None]
    room = min(MAX_FEATURES, _MOST_CELLS // len(rows.lines)) - 2 * len(roles.candidates)
    for count in sorted({count for count in counts if most < count <= MAX_LEVELS}):
        if sum(other for other in counts if other <= count) <= room:
            most = count
    return most


def _fit_input(
    rows: TableRows,
    name: str,
    weights: Floats,
    roles: Roles,
    indicated: dict[bytes, Feature],
    most_levels: int,
) -> Input | str:
    """The column as an input, or the reason for leaving it out."""
    column, asked = rows.columns[name], name in roles.asked
    declared = name in roles.categorical
    if not declared and (
        screening.holds_numbers(column) or (asked and screening.holds_spoilt_numbers(column))
    ):
        features, missing = _number_features(rows, name, weights)
    elif not (asked or declared) and (
        reason := screening.unfit_as_levels(column, weights, most_levels)
    ):
        return reason
    else:
        features, missing = _level_features(rows, name, weights)
        if name in roles.shared_inputs:  # one prior then makes the levels exchangeable
            features = [replace(feature, scale=_SHARED_SCALE) for feature in features]
    if not features:
        if asked:
            raise InputError(f"{rows.table.source}: the input {name!r} has no values. Remove it.")
        return "empty"
    flag = _indicator(name, missing, weights, indicated)
    features += [flag] if flag and flag.column == name else []
    if name in roles.optional:
        features = [replace(feature, optional=True) for feature in features]
    fitted = Input(name, features, int(missing.sum()), flag)
    return fitted if asked or fitted.informative() else "constant"


def _number_features(rows: TableRows, name: str, weights: Floats) -> tuple[list[Feature], Flags]:
    values = rows.numbers(name, _IF_LEVELS)
    missing = np.isnan(values)
    if missing.all():
        return [], missing
    return [Feature(name, "number", *fit_scaling(values, weights))], missing


def _level_features(rows: TableRows, name: str, weights: Floats) -> tuple[list[Feature], Flags]:
    labels = rows.labels(name)
    if (count := labels.drop_nulls().n_unique()) > MAX_LEVELS:
        raise InputError(
            f"{rows.table.source}: column {name!r} has {count:,} levels; the limit is "
            f"{MAX_LEVELS:,}. Group them, or leave the column out."
        )
    levels = find_levels(labels)
    codes = LevelMatcher(levels).codes(labels)
    missing = codes < 0
    codes, weights = codes[~missing], weights[~missing]
    features = [
        Feature(name, "level", *fit_scaling((codes == index).astype(float), weights), level)
        for index, level in enumerate(levels)
    ]
    return features, missing


def _indicator(
    name: str, missing: Flags, weights: Floats, indicated: dict[bytes, Feature]
) -> Feature | None:
    """An indicator of missing cells, unless they are few. An earlier one may mark the same rows."""
    if weights[missing].sum() < _INDICATOR_ROWS:
        return None
    own = Feature(name, "missing", *fit_scaling(missing.astype(float), weights))
    return indicated.setdefault(np.packbits(missing).tobytes(), own)
