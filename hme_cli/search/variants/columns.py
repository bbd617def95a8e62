"""The sets of columns that gates and experts may see: prefixes of one order of relevance."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from hme_cli.inference.problem import Problem, Variant
from hme_cli.model.posterior import Model, Posterior, Weights
from hme_cli.model.schema import Schema
from hme_cli.search.variants.relevance import relevance
from hme_cli.search.variants.screening import Sample, promise

NARROW = 16  # entries of x, besides the constant; a table with no more keeps every column
SHORTLIST = 8  # columns


def is_wide(schema: Schema) -> bool:
    """Whether columns may be set aside from a table that was read so."""
    optional = any(feature.optional and not feature.factors for feature in schema.features)
    return optional and len({*schema.gate_entries, *schema.expert_entries}) - 1 > NARROW


def narrower(schema: Schema, whole: Variant, fit: Posterior) -> Iterator[Variant]:
    """From a fit to the `whole`: the prefixes that promise most, and others about as long."""
    gates, experts = (
        columns_of(schema, whole.gate_entries),
        columns_of(schema, whole.expert_entries),
    )
    of_experts = _prefixes(relevance([fit.experts, *filter(None, [fit.masses])], experts))
    of_gates = _prefixes(relevance([fit.gates], gates)) if fit.topology.gates else [[*gates]]
    yield from (keeping(schema, whole, names, of_experts[0]) for names in of_gates)
    yield from (keeping(schema, whole, of_gates[0], names) for names in [*of_experts[1:], experts])


def _prefixes(relevances: Mapping[str, float]) -> list[list[str]]:
    order = [*relevances][::-1]

    def promised(count: int) -> float:
        return sum(relevances[name] for name in order[:count]) - picking(count, len(order))

    best = max(range(1, len(order) + 1), key=promised, default=0)
    return [order[: max(1, count)] for count in (best, best - 1, best + 1, best // 2, 2 * best)]


def picking(count: int, offered: int) -> float:
    """The nats that it takes to name `count` of the columns on offer."""
    return math.log(math.comb(offered, count))


def shortlist(problem: Problem) -> list[str]:
    """The columns that stand out before any gate is fitted."""
    entries = sorted({*problem.variant.gate_entries, *problem.variant.expert_entries})
    promises = promise(Sample.of(problem), entries)
    columns = columns_of(problem.table_schema, entries)
    return sorted(columns, key=lambda name: -promises[columns[name]].max())[:SHORTLIST]


def columns_of(schema: Schema, entries: Sequence[int]) -> dict[str, list[int]]:
    """The optional columns, each with its positions in `entries`."""
    places = defaultdict(list)
    for place, entry in enumerate(entries):
        if entry and (feature := schema.features[entry - 1]).optional and not feature.is_cycle:
            places[feature.sources[0]].append(place)
    return dict(places)


def keeping(
    schema: Schema, variant: Variant, gates: Collection[str], experts: Collection[str]
) -> Variant:
    """Of the optional columns, just these."""

    def kept(entries: tuple[int, ...], names: Collection[str]) -> tuple[int, ...]:
        columns = columns_of(schema, entries)
        dropped = {place for name in columns if name not in names for place in columns[name]}
        return tuple(entry for place, entry in enumerate(entries) if place not in dropped)

    return variant._replace(
        gate_entries=kept(variant.gate_entries, gates),
        expert_entries=kept(variant.expert_entries, experts),
    )


def without_idle_gate_inputs(model: Model) -> Model:
    """A lone expert has no gate, so new rows need none of the columns that only gates would see."""
    (tree,) = model.trees
    if tree.posterior.topology.gates:
        return model
    mean, root, shape, rate = tree.posterior.gates
    gates = Weights(mean[..., :1], root[:, :1, :1], shape[:, :1], rate[:, :1])
    tree = tree._replace(posterior=tree.posterior._replace(gates=gates))
    return replace(model, schema=replace(model.schema, gate_entries=(0,)), trees=(tree,))
