"""From a node's weights to its coefficients in the data's units: a linear map."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from hme_cli.errors import InputError, suggestion
from hme_cli.messages import listing
from hme_cli.model.arrays import Floats
from hme_cli.model.schema import Factor, Feature, Schema

_Product = tuple[Factor, ...]  # what a term is, however it is spelt; empty for the intercept


class Terms(NamedTuple):
    names: list[str]  # of all but the intercept
    maps: Floats  # (1 + names, entries): the intercept first, if there is one

    def split(self, places: Sequence[int]) -> tuple["Terms", "Terms"]:
        """The others, and those that only the weights at these `places` make."""
        rest = np.count_nonzero(np.delete(self.maps, list(places), axis=1), axis=1) > 0
        others, own = (list(compress(self.names, kept[1:])) for kept in (rest, ~rest))
        return Terms(others, self.maps[rest]), Terms(own, self.maps[~rest])


def terms_of(schema: Schema, entries: tuple[int, ...], reference: Mapping[str, str]) -> Terms:
    """For a node that sees these entries of x. `reference` gives some categories' base levels."""
    features = [schema.features[entry - 1] for entry in entries[1:]]
    maps = np.diag([1.0] + [1 / feature.scale for feature in features])
    maps[0, 1:] = [-feature.centre / feature.scale for feature in features]
    if not reference:
        return Terms([feature.name for feature in features], maps)
    rows = dict(zip([(), *map(_product, features)], maps, strict=True))
    for column, level in reference.items():
        levels = _levels(schema, column, level)
        _rebase(rows, levels[level], levels)
    names = {_product(feature): feature.name for feature in (*schema.features, *features)}
    kept = [product for product in names if product in rows]
    return Terms([names[each] for each in kept], np.array([rows[each] for each in [(), *kept]]))


def _rebase(rows: dict[_Product, Floats], base: Factor, levels: dict[str, Factor]) -> None:
    """The levels sum to 1, so `base` × rest = rest − Σ other × rest, where rest is a term too."""
    for product in [product for product in rows if base in product]:
        rest = tuple(factor for factor in product if factor != base)
        if rest in rows:
            own = rows.pop(product)
            rows[rest] = rows[rest] + own
            for level in set(levels) - {base.level}:
                other = _sorted((*rest, levels[level]))
                rows[other] = rows.get(other, 0) - own


def _levels(schema: Schema, column: str, level: str) -> dict[str, Factor]:
    categories: dict[str, dict[str, Factor]] = {}
    for feature in schema.features:
        factor, *others = _product(feature)
        if feature.kind == "level" or (factor.function in ("weekday", "month") and not others):
            categories.setdefault(feature.column, {})[factor.level] = factor
    if column not in categories:
        known = f"It has {listing(categories)}." if categories else "It has none."
        raise InputError(
            f"The reference names {column!r}, which is no category of the model."
            f"{suggestion(column, categories)} {known}"
        )
    if level not in (levels := categories[column]):
        raise InputError(
            f"The reference {level!r} is no level of {column!r}.{suggestion(level, levels)} "
            f"Its levels are {listing(levels)}."
        )
    return levels


def _product(feature: Feature) -> _Product:
    if feature.kind == "level":
        return (Factor(feature.column, "level", level=feature.level or ""),)
    return _sorted(feature.factors or (Factor(feature.name),))


def _sorted(factors: _Product) -> _Product:
    return tuple(sorted(factors, key=repr))
