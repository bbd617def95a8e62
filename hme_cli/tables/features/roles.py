"""Resolves the columns that the settings name, and refuses settings that contradict each other."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

from hme_cli.config.data import DataSettings
from hme_cli.errors import InputError
from hme_cli.families.family import CENSORING
from hme_cli.messages import listing
from hme_cli.tables.features.companions import Companions
from hme_cli.tables.features.terms import (
    Term,
    canonical,
    looks_like_term,
    names_within,
    parse_term,
)
from hme_cli.tables.names import has_name, match_names, tidy
from hme_cli.tables.table import Table

_INPUT_LISTS = ("inputs", "gate_inputs", "expert_inputs", "shared_inputs")
_SINGLE_COLUMNS = ("weights", *Companions._fields)


class Roles(NamedTuple):
    """Columns, by the names that they have in the training table, and terms as written."""

    targets: list[str]
    candidates: list[str]  # the columns for inputs and for terms, before any are left out
    terms: dict[str, Term]
    asked: set[str]  # the candidates that the user named, which are never left out
    excluded: list[str]
    categorical: set[str]
    gate_inputs: list[str]  # among the candidates and the terms
    expert_inputs: list[str]
    weights: str | None
    companions: Companions
    adapt: bool
    optional: set[str]  # the candidates that the search may transform or set aside
    shared_inputs: Sequence[str] = ()  # among the experts'


def named_columns(data: DataSettings) -> list[str]:
    """What the header is likely to hold."""
    names = [*data.exclude, *data.categorical]
    for name in (*data.targets, *data.inputs, *data.shared_inputs):
        parts = _split(name) if name in data.targets and "," in name else names_within(name)
        by_position = parts and all(map(str.isdecimal, parts))
        names += parts if by_position else [name, *parts]
    return names


def _split(names: str) -> list[str]:
    return [name.strip() for name in names.split(",") if name.strip()]


def assign_roles(table: Table, data: DataSettings) -> Roles:
    named, terms = _resolved(table, data)
    sources = [factor.column for term in terms.values() for factor in term]
    _refuse_overlaps(named, terms)
    companions = Companions(*(next(iter(named[role]), None) for role in Companions._fields))
    gates, experts, shared = named["gate_inputs"], named["expert_inputs"], named["shared_inputs"]
    # When both lists are given, any other column would be unused.
    listed = named["inputs"] or (gates + experts if gates and experts else [])
    chosen = {*listed, *gates, *experts, *shared}
    taken = {*named["targets"], *named["weights"], *named["exclude"]}
    taken |= {*companions.named().values()} - chosen
    if not listed:
        taken |= _spoken_for(shared, terms) - {*gates, *experts}
    inputs = [name for name in dict.fromkeys(listed or table.names) if name not in taken]
    if strays := [name for name in gates + experts if name not in {*inputs, *shared, *terms}]:
        raise InputError(
            f"data.gate_inputs and data.expert_inputs choose among the inputs, "
            f"which do not include {listing(strays)}."
        )
    columns = [name for name in inputs + shared if name not in terms]
    return Roles(
        targets=named["targets"],
        candidates=list(dict.fromkeys(columns + sources)),
        terms=terms,
        asked={*chosen, *sources, *named["categorical"]},
        excluded=[name for name in named["exclude"] if name not in sources],
        categorical={*named["categorical"], *(table.names[at] for at in table.nominal)},
        gate_inputs=gates or inputs,
        expert_inputs=list(dict.fromkeys((experts or inputs) + shared)),
        shared_inputs=shared,
        weights=next(iter(named["weights"]), None),
        companions=companions,
        adapt=data.adapt,
        optional={*columns} - chosen if data.adapt else set(),
    )


def _spoken_for(shared: list[str], terms: dict[str, Term]) -> set[str]:
    """The columns whose whole effect is shared: as they are, or as a term of that column alone."""
    made_from = ({f.column for f in terms[name]} if name in terms else {name} for name in shared)
    return {name for names in made_from if len(names) == 1 for name in names}


def _resolved(table: Table, data: DataSettings) -> tuple[dict[str, list[str]], dict[str, Term]]:
    """The columns and terms under each key. A column wins over any other reading of its name."""
    terms: dict[str, Term] = {}
    spellings: dict[Term, str] = {}

    def term_name(text: str, key: str) -> str:
        term = parse_term(text, table, f"data.{key}")
        name = spellings.setdefault(canonical(term), tidy(text))
        terms.setdefault(name, term)
        return name

    def resolve(key: str, names: Sequence[str]) -> list[str]:
        is_term = [
            key in _INPUT_LISTS and looks_like_term(name) and not has_name(name, table.names)
            for name in names
        ]
        plain = [name for name, term in zip(names, is_term, strict=True) if not term]
        columns = iter(match_names(plain, table.names, table.source, f"data.{key}"))
        found = [
            term_name(name, key) if term else next(columns)
            for name, term in zip(names, is_term, strict=True)
        ]
        if repeated := [name for name, count in Counter(found).items() if count > 1]:
            raise InputError(f"data.{key} has a duplicate: {listing(repeated)}. Name it once.")
        return found

    targets = [
        part
        for name in data.targets
        for part in ([name] if has_name(name, table.names) else _split(name))
    ]
    if not targets:
        raise InputError(
            "Name the column to predict with --target (data.targets). "
            f"{table.source} has {listing(table.names, 20)}."
        )
    for name in targets:
        if name.lower().startswith("log(") and not has_name(name, table.names):
            raise InputError(
                f"A target is a column, and cannot be the term {name!r}. "
                "To model its logarithm, name the column and use --family lognormal."
            )
    named = {"targets": resolve("targets", targets)}
    for key in (*_INPUT_LISTS, "exclude", "categorical"):
        named[key] = resolve(key, getattr(data, key))
    for key in _SINGLE_COLUMNS:
        named[key] = resolve(key, list(filter(None, [getattr(data, key)])))
    return named, terms


def _refuse_overlaps(named: dict[str, list[str]], terms: dict[str, Term]) -> None:
    for first, second in [
        *combinations(("targets", "inputs", "weights"), 2),
        *(("targets", key) for key in ("exclude", *Companions._fields)),
        *combinations(Companions._fields, 2),
        *product(sorted(CENSORING), _INPUT_LISTS),
        *((key, "shared_inputs") for key in ("targets", "exclude", *_SINGLE_COLUMNS)),
    ]:
        if shared := [name for name in named[first] if name in named[second]]:
            raise InputError(
                f"{listing(shared)} is in both data.{first} and data.{second}. Remove it from one."
            )
    for key in ("targets", *sorted(CENSORING)):
        for name, term in terms.items():
            if shared := [factor.column for factor in term if factor.column in named[key]]:
                raise InputError(
                    f"The term {name!r} is made from {shared[0]!r}, which is in data.{key} and so "
                    "is not known for new rows. Remove the term."
                )
