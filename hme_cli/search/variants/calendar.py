"""Adding a time's weekday, season or hour beside it, where that promises a gain."""

import math
from collections.abc import Collection

from hme_cli.inference.problem import Problem, Variant
from hme_cli.model.schema import Schema
from hme_cli.search.variants.screening import Sample


def with_promising_cycles(problem: Problem, variant: Variant) -> Variant:
    """Take them one at a time, for as long as a least-squares fit's BIC gains."""
    schema, offered = problem.table_schema, _cycles(problem.table_schema)
    if not offered:
        return variant
    sample = Sample.of(problem.varied(variant))
    charge = math.log(max(sample.weights.sum(), 1)) / 2

    def merit(names: Collection[str]) -> float:
        candidate = with_cycles(schema, variant, names)
        entries = sorted({*candidate.gate_entries, *candidate.expert_entries})
        return sample.log_likelihood(entries) - charge * len(entries)

    taken: list[str] = []
    while trials := [[*taken, name] for name in offered if name not in taken]:
        if merit(best := max(trials, key=merit)) <= merit(taken):
            break
        taken = best
    return with_cycles(schema, variant, taken)


def cycles_taken(schema: Schema, variant: Variant) -> list[str]:
    used = {*variant.gate_entries, *variant.expert_entries}
    return [name for name, entries in _cycles(schema).items() if entries[0] in used]


def with_cycles(schema: Schema, variant: Variant, names: Collection[str]) -> Variant:
    """Of the optional cycles just these, each for the nodes that see its time."""
    offered, features = _cycles(schema), schema.features
    optional = {entry for entries in offered.values() for entry in entries}

    def changed(entries: tuple[int, ...]) -> tuple[int, ...]:
        own = [entry for entry in entries if entry not in optional]
        times = {features[at - 1].column for at in own[1:] if features[at - 1].notation}
        added = (at for name in names for at in offered[name])
        return tuple(sorted([*own, *(at for at in added if features[at - 1].sources[0] in times)]))

    return variant._replace(
        gate_entries=changed(variant.gate_entries), expert_entries=changed(variant.expert_entries)
    )


def _cycles(schema: Schema) -> dict[str, list[int]]:
    """Each optional one's entries of x."""
    found: dict[str, list[int]] = {}
    for entry, feature in enumerate(schema.features, 1):
        if feature.optional and feature.is_cycle:
            found.setdefault(feature.column, []).append(entry)
    return found
