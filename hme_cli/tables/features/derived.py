"""Fits the features that are made from other inputs: the user's terms, and optional ones."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product
from math import prod

import numpy as np

from hme_cli.errors import InputError
from hme_cli.limits import MAX_FEATURES
from hme_cli.model.arrays import Floats
from hme_cli.model.cycles import LENGTHS, PARTS, Cycle
from hme_cli.model.schema import DATES, Factor, Feature
from hme_cli.tables.cells.levels import LevelMatcher
from hme_cli.tables.cells.rows import TableRows
from hme_cli.tables.features.predictors import Input, check_feature_count
from hme_cli.tables.features.roles import Roles
from hme_cli.tables.features.scaling import fit_scaling, quantiles, skewness
from hme_cli.tables.features.terms import Term, canonical, term_values

_COVERED = 0.75  # of a cycle; over less, it could pass for a trend
_SKEWED = 1.5  # an exponential distribution has a skewness of 2


def fit_terms(
    rows: TableRows, weights: Floats, terms: Mapping[str, Term], inputs: Sequence[Input]
) -> list[Feature]:
    """A feature for each term, or for each combination of its categories' and cycles' parts."""
    levels = {column.name: column.levels for column in inputs if column.levels}
    notations = {column.name: column.features[0].notation for column in inputs}
    parts = {
        name: [_parts(name, factor, levels, notations.get(factor.column, "")) for factor in term]
        for name, term in terms.items()
    }
    sizes = (prod(map(len, each)) for each in parts.values())
    check_feature_count(rows, sum(sizes) + sum(len(column.features) for column in inputs))
    crossed = {factor.column for term in terms.values() for factor in term} & levels.keys()
    codes = {name: LevelMatcher(levels[name]).codes(rows.labels(name)) for name in crossed}

    def is_level(factor: Factor) -> Floats:
        cells = codes[factor.column]
        return np.where(cells < 0, np.nan, cells == levels[factor.column].index(factor.level))

    features = []
    for name in terms:
        for factors in product(*parts[name]):
            values = term_values(rows, name, factors, is_level)
            if np.isnan(values).all():
                raise InputError(
                    f"{rows.table.source}: no row has every column of the term {name!r}. Remove it."
                )
            level = ":".join(f.level for f in factors if f.level) or None
            scaling = fit_scaling(values, weights)
            features.append(Feature(name, "term", *scaling, level, factors=factors))
    return features


def _parts(
    name: str, factor: Factor, levels: Mapping[str, list[str]], notation: str
) -> list[Factor]:
    if factor.function in PARTS:
        if not (cycle := _cycles(notation).get(factor.function)):
            needs = "dates, such as 2024-01-31"
            needs += " 18:30, or times of day" if factor.function == "hour" else ""
            raise InputError(
                f"The term {name!r} needs {needs}, in column {factor.column!r}, which must not be "
                "in --categorical. Write them so, or remove the term."
            )
        return [Factor(factor.column, cycle, level=part) for part in PARTS[cycle]]
    if factor.column not in levels:
        return [factor]
    if factor != Factor(factor.column):
        raise InputError(
            f"The term {name!r} needs numbers, but column {factor.column!r} holds categories. "
            f"Use it as it is, or in a product such as a:{factor.column}."
        )
    return [Factor(factor.column, "level", level=level) for level in levels[factor.column]]


def _cycles(notation: str) -> dict[str, Cycle]:
    """Those that a column written so has, by their names in a term."""
    if notation in DATES:
        return {"weekday": "weekday", "month": "month", "season": "season", "hour": "hour"}
    return {"hour": "clock"} if notation else {}


def entries_of(
    chosen: Collection[str],
    features: Sequence[Feature],
    inputs: Sequence[Input],
    terms: Mapping[str, Term],
) -> tuple[int, ...]:
    """The entries of x that tell something about the chosen columns and terms."""
    chosen = set(chosen)
    used = {f for column in inputs if column.name in chosen for f in column.informative()}
    products = {canonical(terms.get(name) or [Factor(name)]) for name in chosen} | {()}
    firsts = {c.name: c.levels[0] for c in inputs if len(c.levels) == 2}
    sources = {factor.column for name in chosen & terms.keys() for factor in terms[name]}

    def is_implied(feature: Feature) -> bool:
        """Of two levels, a:b=first is a less a:b=second, and so adds nothing if a is there."""
        term = terms[feature.column]
        return any(
            factor.level == firsts.get(factor.column)
            and canonical(term[:at] + term[at + 1 :]) in products
            for at, factor in enumerate(feature.factors)
        )

    for feature in features:
        if feature.kind == "missing" and feature.column in sources:
            used.add(feature)
        elif feature.kind == "term" and feature.column in chosen and feature.low < feature.high:
            used |= set() if is_implied(feature) else {feature}
    return (0, *(entry for entry, feature in enumerate(features, 1) if feature in used))


def shared_entries(
    rows: TableRows, roles: Roles, features: Sequence[Feature], seen: Sequence[int]
) -> tuple[int, ...]:
    """Of the entries that experts see, those of the shared columns and terms."""
    for name in roles.shared_inputs:
        if all(f.low == f.high for f in features if f.column == name):
            raise InputError(
                f"{rows.table.source}: the shared input {name!r} is the same in every training "
                "row, so it has no effect to estimate. Remove it from --shared-inputs "
                "(data.shared_inputs)."
            )
    # Where a column enters only through shared terms, so does the flag of its missing cells.
    sources = {f.column for name in roles.shared_inputs for f in roles.terms.get(name, ())}
    names = {*roles.shared_inputs, *sources.difference(roles.expert_inputs)}
    return tuple(entry for entry in seen[1:] if features[entry - 1].column in names)


def optional_logarithms(
    rows: TableRows, weights: Floats, features: Sequence[Feature]
) -> Iterator[Feature]:
    """A term for each badly skewed input, which the search may use in its place."""
    names = {*rows.table.names, *(feature.column for feature in features)}
    termed = {name for feature in features if feature.factors for name in feature.sources}
    for feature in features:
        if feature.column in termed:  # the user has said how it is to enter
            continue
        if not (feature.optional and feature.kind == "number" and 0 <= feature.low < feature.high):
            continue
        values = rows.columns[feature.column].values
        present = ~np.isnan(values)
        values, counts = values[present], weights[present]
        if (skew := skewness(values, counts)) < _SKEWED:
            continue
        shift = 0.0
        if feature.low == 0:  # a round number near the small values, and so 1 for counts
            small = quantiles(values[values > 0], counts[values > 0], 0.1)
            shift = float(f"1e{np.floor(np.log10(small)):.0f}")
        factor = Factor(feature.column, "log", shift=shift)
        logarithms = factor.of(values)
        if abs(skewness(logarithms, counts)) < 0.75 * skew:
            name = f"log({feature.column}+{shift:g})" if shift else f"log({feature.column})"
            scaling = fit_scaling(logarithms, counts)
            if name not in names:
                yield Feature(name, "term", *scaling, factors=(factor,), optional=True)


def optional_cycles(
    rows: TableRows, weights: Floats, features: Sequence[Feature], roles: Roles
) -> Iterator[Feature]:
    """Terms for a time's weekday, season and hour, which the search may use beside it."""
    decided = {name for feature in features if feature.factors for name in feature.sources}
    decided |= {*roles.shared_inputs}
    room = MAX_FEATURES - len(features)
    for feature in features if roles.adapt else ():
        for word, cycle in _cycles(feature.notation).items():
            name, column = f"{word}({feature.column})", feature.column
            is_clock = cycle != "clock" or 0 <= feature.low <= feature.high <= LENGTHS[cycle]
            is_covered = feature.high - feature.low >= _COVERED * LENGTHS[cycle]
            is_free = column not in decided and name not in rows.table.names and room >= 7
            if word == "month" or not (is_clock and is_covered and is_free):
                continue
            for part in PARTS[cycle]:
                factor = Factor(column, cycle, level=part)
                scaling = fit_scaling(factor.of(rows.columns[column].values), weights)
                if scaling.low < scaling.high:
                    room -= 1
                    yield Feature(name, "term", *scaling, part, factors=(factor,), optional=True)
