"""Turns rows into x and t as a schema says: the one path for training, test and new rows."""

import shlex
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from hme_cli.messages import counted, listing
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import BLANK, UNSEEN, Dataset, Factor, Feature, Schema
from hme_cli.tables.cells.levels import MISSING, LevelMatcher
from hme_cli.tables.cells.rows import TableRows
from hme_cli.tables.cells.times import spelt
from hme_cli.tables.features.censoring import read_brackets, read_ranges
from hme_cli.tables.features.companions import Companions, GroupIndex, read_sizes
from hme_cli.tables.features.terms import term_values

# A value is far outside the training range if it is beyond it by this share of its width.
_FAR = 0.5
# More rows than this share beyond an input's range are no longer like the training rows.
_MANY = 0.25


class Encoder:
    """Keeps count of what was filled in or unfamiliar, over any number of batches.

    The columns that were set aside are not read, and their entries of x are 0, unless `whole`.
    """

    def __init__(self, schema: Schema, whole: bool = False) -> None:
        self.schema = schema
        unread = set(() if whole else schema.set_aside)
        self.inputs = [name for name in schema.inputs if name not in unread]
        self.features = {
            entry: feature
            for entry, feature in enumerate(schema.features, 1)
            if unread.isdisjoint(feature.sources)
        }
        self.used = {*schema.gate_entries, *schema.expert_entries}
        self.levels: dict[str, dict[str, int]] = {}
        for feature in self.features.values():
            for factor in _factors(feature):
                if factor.function == "level":
                    indices = self.levels.setdefault(factor.column, {})
                    indices.setdefault(factor.level, len(indices))
        self.matchers = {name: LevelMatcher(list(levels)) for name, levels in self.levels.items()}
        if schema.classes:
            self.matchers[schema.targets[0].column] = LevelMatcher(schema.classes)
        self.groups = GroupIndex(schema.group_labels)
        self.filled: Counter[str] = Counter()
        self.far: Counter[str] = Counter()
        self.beyond: Counter[Feature] = Counter()  # rows outside the range of a number in use
        self.needed = {name for feature in schema.used for name in feature.sources}
        self.rows = self.unlabelled = 0

    @property
    def labels(self) -> dict[str, Collection[str]]:
        """The columns whose cells are labels, even if they look like numbers, and those known."""
        labels: dict[str, Collection[str]] = {name: m.exact for name, m in self.matchers.items()}
        if self.schema.groups:
            labels[self.schema.groups] = self.schema.group_labels
        return labels

    def dataset(self, rows: TableRows, t: Floats, weights: Floats | None = None) -> Dataset:
        """`censored` and `groups` are None if the rows lack those columns.

        Training rows come with `weights`, and their missing cells are simply filled.
        """
        are_new = weights is None
        (censored, upper), groups = read_ranges(rows, self.schema, t), None
        if (name := self.schema.groups) and name in rows.columns:
            groups = self.groups.of(rows.columns[name].labels())
        weights = np.ones(len(t)) if weights is None else weights
        sizes = read_sizes(rows, Companions.of(self.schema))
        cells = {name: self._cells(rows, name) for name in self.inputs}
        data = Dataset(self._x(rows, cells), t, weights, sizes, censored, groups, upper=upper)
        return data._replace(unknown=self._unknown(cells, len(t))) if are_new else data

    def x(self, rows: TableRows) -> Floats:
        return self._x(rows, {name: self._cells(rows, name) for name in self.inputs})

    def _unknown(self, cells: Mapping[str, Any], rows: int) -> Any:
        if not self.schema.gap_flags:
            return None
        unknown = np.zeros((rows, len(self.schema.gap_flags)), np.int8, order="F")
        for place, name in enumerate(self.schema.inputs):
            if name in self.levels and name in cells:
                unknown[cells[name] < 0, place] = UNSEEN
            if name in cells:
                unknown[self._missing(name, cells[name]), place] = BLANK
        return unknown

    def _x(self, rows: TableRows, cells: Mapping[str, Any]) -> Floats:
        x = np.zeros((len(rows.lines), 1 + len(self.schema.features)))
        x[:, 0] = 1
        self.rows += len(x)
        far: dict[str, Flags] = {}
        for entry, feature in self.features.items():
            raw = self._raw(rows, feature, cells)
            outside = np.zeros(len(raw), bool)
            if feature.kind == "number" and feature.column in self.needed:
                slack = 1e-6 * (feature.high - feature.low)
                beyond = (raw < feature.low - slack) | (raw > feature.high + slack)
                self.beyond[feature] += int(beyond.sum())
            if feature.optional and feature.factors and not feature.is_cycle:
                # Nobody asked for this logarithm, so it must not fail near 0, or below.
                outside = raw < feature.low - feature.scale
                raw = np.maximum(raw, feature.low - feature.scale)
            if feature.kind in ("number", "term") and (
                entry in self.used or feature.low == feature.high
            ):
                margin = _FAR * (feature.high - feature.low)
                outside |= (raw < feature.low - margin) | (raw > feature.high + margin)
                name = feature.sources[0] if feature.optional else feature.column
                far[name] = outside | far.get(name, False)
            standard = feature.entry(raw)
            standard[np.isnan(standard)] = 0
            x[:, entry] = standard
        self.far.update({name: int(outside.sum()) for name, outside in far.items()})
        return x

    def t(self, rows: TableRows) -> Floats:
        """NaN where a target is missing, or is a class that training never saw."""
        if self.schema.classes:
            name = self.schema.targets[0].column
            codes = self.matchers[name].codes(rows.columns[name].labels())
            return np.where(codes < 0, np.nan, codes)[:, None]
        if (upper := self.schema.upper) and upper in rows.columns:
            return read_brackets(rows, self.schema.targets[0].column, upper).t[:, None]
        return np.column_stack([rows.numbers(target.column) for target in self.schema.targets])

    def known_targets(self, rows: TableRows) -> tuple[Flags, Floats]:
        """Which rows have known targets, and t for those rows."""
        t = self.t(rows)
        known = ~np.isnan(t.sum(axis=1))
        self.unlabelled += int((~known).sum())
        return known, t[known]

    def _cells(self, rows: TableRows, name: str) -> Any:
        """A column's numbers, or the index of each cell's level."""
        if name in self.levels:
            cells: Any = self.matchers[name].codes(rows.labels(name))
        else:
            cells = rows.numbers(name)
        self.filled[name] += int(self._missing(name, cells).sum())
        return cells

    def _missing(self, name: str, cells: Any) -> Flags:
        return cells == MISSING if name in self.levels else np.isnan(cells)

    def _raw(self, rows: TableRows, feature: Feature, cells: Mapping[str, Any]) -> Floats:
        """NaN where a cell is missing, or is a level that training never saw."""
        if feature.kind == "number":
            return cells[feature.column]
        if feature.kind == "missing":
            return self._missing(feature.column, cells[feature.column]).astype(float)
        if feature.kind == "term" and feature.optional:
            return feature.factors[0].of(cells[feature.sources[0]])

        def is_level(factor: Factor) -> Floats:
            codes = cells[factor.column]
            return np.where(codes < 0, np.nan, codes == self.levels[factor.column][factor.level])

        return term_values(rows, feature.column, _factors(feature), is_level)

    def warnings(self) -> Iterator[str]:
        if self.unlabelled:
            yield f"dropped {counted(self.unlabelled, 'row')} with a missing or unknown target."
        if filled := +self.filled:
            cells = counted(filled.total(), "missing cell")
            if self.schema.gap_flags:
                yield f"took {cells} as unknown, in {listing(filled)}."
            else:
                yield f"filled {cells} with the training mean, in {listing(filled)}."
        shifted = [
            (feature, count)
            for feature, count in self.beyond.most_common(3)
            if count > _MANY * self.rows and not count == self.far[feature.column] == 1  # a typo?
        ]
        for feature, count in shifted:
            low, high = (spelt(end, feature.notation) for end in (feature.low, feature.high))
            far_out = self.far[feature.column]
            yield (
                f"{feature.column!r} is {'far ' * (far_out >= count)}outside the training range, "
                f"{low} to {high}, in {counted(count, 'row')} of {self.rows:,}. "
                "Predictions there are extrapolations, whose intervals hold only if its effect "
                "carries on. If that may drift, fit again with rows from the new range, or with "
                f"--exclude {shlex.quote(feature.column)}."
            )
        if far := self.far - Counter({f.column: self.rows for f, _ in shifted}):
            yield (
                f"{counted(far.total(), 'value')} far outside the training range, in "
                f"{listing(far)}. Predictions there are extrapolations."
            )
        if self.groups.new_rows:
            yield (
                f"column {self.schema.groups!r} puts {counted(self.groups.new_rows, 'row')} in "
                "groups unseen in training, which the gates route."
            )
        for name, matcher in self.matchers.items():
            if matcher.respelt:
                yield (
                    f"in column {name!r}, read {listing(matcher.respelt)} as "
                    f"{listing(matcher.respelt.values())}."
                )
            if matcher.unseen:
                like = "any of the known levels" if self.schema.gap_flags else "an average level"
                outcome = f"predicted as {like}" if name in self.levels else "left out"
                yield (
                    f"column {name!r} has levels unseen in training, such as "
                    f"{listing(matcher.unseen)}: {counted(matcher.unseen_cells, 'row')} {outcome}."
                )


def _factors(feature: Feature) -> tuple[Factor, ...]:
    if feature.kind == "level":
        return (Factor(feature.column, "level", level=feature.level or ""),)
    return feature.factors
