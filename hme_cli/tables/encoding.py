"""Turns rows into x and t as a schema says: the one path for training, test and new rows."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from hme_cli.messages import counted, listing
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Feature, Schema
from hme_cli.tables.levels import MISSING, LevelMatcher
from hme_cli.tables.rows import Rows

# A value is far outside the training range if it is beyond it by this share of its width.
_FAR = 0.5


class Encoder:
    """Keeps count of what was filled in or unfamiliar, over any number of batches."""

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self.entries: dict[str, list[tuple[int, Feature]]] = {name: [] for name in schema.inputs}
        for entry, feature in enumerate(schema.features, 1):
            self.entries[feature.column].append((entry, feature))
        self.matchers = {
            name: LevelMatcher(levels)
            for name, entries in self.entries.items()
            if (levels := [feature.level for _, feature in entries if feature.level is not None])
        }
        if schema.classes:
            self.matchers[schema.targets[0].column] = LevelMatcher(schema.classes)
        self.filled: Counter[str] = Counter()
        self.far: Counter[str] = Counter()
        self.unlabelled = 0

    def x(self, rows: Rows) -> Floats:
        x = np.empty((len(rows.lines), 1 + len(self.schema.features)))
        x[:, 0] = 1
        for name, entries in self.entries.items():
            encode = self._levels if name in self.matchers else self._numbers
            for (entry, feature), raw in zip(entries, encode(rows, name), strict=True):
                standard = (raw - feature.centre) / feature.scale
                standard[np.isnan(standard)] = 0
                x[:, entry] = standard
        return x

    def t(self, rows: Rows) -> Floats:
        """NaN where a target is missing, or is a class that training never saw."""
        if self.schema.classes:
            name = self.schema.targets[0].column
            codes = self.matchers[name].codes(rows.columns[name].labels())
            return np.where(codes < 0, np.nan, codes)[:, None]
        return np.column_stack([rows.numbers(target.column) for target in self.schema.targets])

    def known_targets(self, rows: Rows) -> tuple[Flags, Floats]:
        """Which rows have known targets, and t for those rows."""
        t = self.t(rows)
        known = ~np.isnan(t.sum(axis=1))
        self.unlabelled += int((~known).sum())
        return known, t[known]

    def _numbers(self, rows: Rows, name: str) -> Iterator[Floats]:
        values = rows.numbers(name)
        missing = np.isnan(values)
        self.filled[name] += int(missing.sum())
        for _, feature in self.entries[name]:
            if feature.kind == "missing":
                yield missing.astype(float)
                continue
            margin = _FAR * (feature.high - feature.low)
            outside = (values < feature.low - margin) | (values > feature.high + margin)
            self.far[name] += int(outside.sum())
            yield values

    def _levels(self, rows: Rows, name: str) -> Iterator[Floats]:
        codes = self.matchers[name].codes(rows.columns[name].labels())
        self.filled[name] += int((codes == MISSING).sum())
        for index, (_, feature) in enumerate(self.entries[name]):  # the levels come first
            if feature.kind == "missing":
                yield (codes == MISSING).astype(float)
            else:
                yield np.where(codes < 0, np.nan, codes == index)

    def warnings(self) -> Iterator[str]:
        if self.unlabelled:
            yield f"dropped {counted(self.unlabelled, 'row')} with a missing or unknown target."
        if filled := +self.filled:
            yield (
                f"filled {counted(filled.total(), 'missing cell')} with the training mean, "
                f"in {listing(filled)}."
            )
        if far := +self.far:
            yield (
                f"{counted(far.total(), 'value')} far outside the training range, in "
                f"{listing(far)}. Predictions there are extrapolations."
            )
        for name, matcher in self.matchers.items():
            if matcher.respelt:
                yield (
                    f"in column {name!r}, read {listing(matcher.respelt)} as "
                    f"{listing(matcher.respelt.values())}."
                )
            if matcher.unseen:
                outcome = "predicted as an average level" if name in self.entries else "left out"
                yield (
                    f"column {name!r} has levels unseen in training, such as "
                    f"{listing(matcher.unseen)}: {counted(matcher.unseen_cells, 'row')} {outcome}."
                )
