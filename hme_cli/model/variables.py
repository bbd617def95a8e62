"""A model's inputs as its user knows them, read from encoded rows and written back to them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Feature, Schema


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
        terms = [(at, f) for at, f in enumerate(schema.features, 1) if f.factors]
        if own := [(entry, term) for entry, term in terms if self.name in term.sources]:
            sources = variables(schema)
            for entry, term in own:
                x[:, entry] = _term(sources, term, x)
        return x

    def _parts(self) -> Iterator[tuple[int, Feature]]:
        return zip(self.entries, self.features, strict=True)


def variables(schema: Schema) -> dict[str, Variable]:
    found = {name: Variable(name, [], []) for name in schema.inputs}
    for entry, feature in enumerate(schema.features, 1):
        if not feature.factors:
            found[feature.column].entries.append(entry)
            found[feature.column].features.append(feature)
    return found


def _term(sources: dict[str, Variable], term: Feature, x: Floats) -> Floats:
    """A term's entry of x. Where a source is missing, or has no logarithm, it is the mean."""
    product = np.ones(len(x))
    for factor in term.factors:
        source = sources[factor.column]
        values = source.read(x)
        if factor.function == "level":
            is_level = values == source.levels.index(factor.level)
            product *= np.where(np.isnan(values), np.nan, is_level)
        else:
            product *= factor.of(values)
    return np.where(np.isfinite(product), term.entry(product), 0)
