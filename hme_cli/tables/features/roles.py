"""Resolves the columns that the settings name, and refuses settings that contradict each other."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from hme_cli.config.data import DataSettings
from hme_cli.errors import InputError
from hme_cli.messages import listing
from hme_cli.tables.features.companions import Companions
from hme_cli.tables.names import match_names
from hme_cli.tables.table import Table

_SINGLE_COLUMNS = ("weights", *Companions._fields)


class Roles(NamedTuple):
    """Columns, by the names that they have in the training table."""

    targets: list[str]
    candidates: list[str]  # the inputs, before any are left out
    asked: set[str]  # the candidates that the user named, which are never left out
    excluded: list[str]
    categorical: set[str]
    gate_inputs: list[str]
    expert_inputs: list[str]
    weights: str | None
    companions: Companions
    adapt: bool
    optional: set[str]  # the candidates that the search may transform or set aside


def named_columns(data: DataSettings) -> list[str]:
    names = (data.targets, data.inputs, data.exclude, data.categorical)
    return [name for group in names for name in group]


def assign_roles(table: Table, data: DataSettings) -> Roles:
    def resolve(key: str, names: Sequence[str]) -> list[str]:
        found = match_names(names, table.names, table.source, f"data.{key}")
        if repeated := [name for name, count in Counter(found).items() if count > 1]:
            raise InputError(f"data.{key} has a duplicate: {listing(repeated)}. Name it once.")
        return found

    if not data.targets:
        raise InputError(
            "Name the column to predict with --target (data.targets). "
            f"{table.source} has {listing(table.names, 20)}."
        )
    keys = ("targets", "inputs", "exclude", "categorical", "gate_inputs", "expert_inputs")
    named = {key: resolve(key, getattr(data, key)) for key in keys}
    for key in _SINGLE_COLUMNS:
        named[key] = resolve(key, list(filter(None, [getattr(data, key)])))
    _refuse_overlaps(named)

    gates, experts = named["gate_inputs"], named["expert_inputs"]
    # When both lists are given, any other column would be unused.
    listed = named["inputs"] or (gates + experts if gates and experts else [])
    taken = {*named["targets"], *named["weights"], *named["exclude"]}
    companions = Companions(*(next(iter(named[role]), None) for role in Companions._fields))
    taken |= {*companions.named().values()} - {*listed, *gates, *experts}
    candidates = [name for name in dict.fromkeys(listed or table.names) if name not in taken]
    if strays := [name for name in gates + experts if name not in candidates]:
        raise InputError(
            f"data.gate_inputs and data.expert_inputs choose among the inputs, "
            f"which do not include {listing(strays)}."
        )
    return Roles(
        targets=named["targets"],
        candidates=candidates,
        asked={*listed, *gates, *experts, *named["categorical"]},
        excluded=named["exclude"],
        categorical={*named["categorical"], *(table.names[at] for at in table.nominal)},
        gate_inputs=gates,
        expert_inputs=experts,
        weights=next(iter(named["weights"]), None),
        companions=companions,
        adapt=data.adapt,
        optional={*candidates} - {*listed, *gates, *experts} if data.adapt else set(),
    )


def _refuse_overlaps(named: dict[str, list[str]]) -> None:
    for first, second in [
        *combinations(("targets", "inputs", "weights"), 2),
        *(("targets", key) for key in ("exclude", *Companions._fields)),
        *combinations(Companions._fields, 2),
        *(("censored", key) for key in ("inputs", "gate_inputs", "expert_inputs")),
    ]:
        if shared := [name for name in named[first] if name in named[second]]:
            raise InputError(
                f"{listing(shared)} is in both data.{first} and data.{second}. Remove it from one."
            )
