"""Setting aside the columns of a wide table that gates or experts have no use for.

Scouts are trees with a prior precision for each column, so that a useless one costs them little.
Their posteriors put the columns in order, and the bound chooses how far down that order to go.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import product

from hme_cli.inference.problem import Problem, Variant
from hme_cli.model.schema import Schema
from hme_cli.search.variants.relevance import relevance
from hme_cli.search.variants.screening import Sample, promise
from hme_cli.search.variants.trials import ALWAYS_TRIED, Result, Trials

NARROW = 16  # entries of x, besides the constant; a table with no more keeps every column
SHORTLIST = 8  # columns
MOST_EXPERTS = 8
LENIENT, STRICT = 0.5, 4.0  # nats of relevance

Relevance = Mapping[str, float]


def is_wide(problem: Problem) -> bool:
    optional = any(feature.optional for feature in problem.table_schema.features)
    return optional and problem.entries - 1 > NARROW


def needed_columns(trials: Trials, variant: Variant) -> Variant:
    schema, scout = trials.problem.table_schema, variant._replace(sharing="input")
    shortlist = _shortlist(trials.problem.varied(variant))
    # A structure that noise hides from random starts may show among the likeliest columns.
    few = _keeping(schema, scout, shortlist, shortlist)
    ladders = trials.climb([scout, few], ALWAYS_TRIED)
    scouts = [*_best_tree(ladders[scout]), *trials.refit([scout], _best_tree(ladders[few]))]
    if not (scouts := _best_tree(scouts)):
        return variant
    gates, experts = _relevances(schema, scouts[0])

    # Without the noise a larger tree may pay, and may have a use for more of the columns.
    likely = {*shortlist, *_above(gates, LENIENT)}, _above(experts, LENIENT)
    fewer = _keeping(schema, scout, *likely)
    larger = _best_tree(trials.climb([fewer], MOST_EXPERTS)[fewer])
    scouts = _best_tree([*scouts, *trials.refit([scout], larger)])
    gates, experts = _relevances(schema, scouts[0])

    levels = product((LENIENT, STRICT), (-math.inf, LENIENT, STRICT))
    options = [_keeping(schema, variant, _above(gates, g), _above(experts, e)) for g, e in levels]
    if not gates:
        options = [option._replace(gate_entries=variant.gate_entries) for option in options]
    return _best_option(trials, variant, options, [*ladders[scout][:1], *scouts])


def _best_option(
    trials: Trials, whole: Variant, options: Sequence[Variant], scouts: Sequence[Result]
) -> Variant:
    """Each pays for having been picked from all the choices of as many columns."""
    schema = trials.problem.table_schema

    def merit(result: Result) -> float:
        option, price = result.trial.variant, 0.0
        for side in ("gate_entries", "expert_entries"):
            offered, kept = (len(_columns(schema, getattr(v, side))) for v in (whole, option))
            price += math.log(math.comb(offered, kept))
        return result.outcome.bound - price

    results = trials.refit([whole, *options], scouts, last=True)
    if not results:
        return whole
    # A lone expert says nothing of what gates need, so that is left to the trees.
    experts = max(results, key=merit).trial.variant.expert_entries
    alike = [result for result in results if result.trial.variant.expert_entries == experts]
    return max([r for r in alike if r.outcome.topology.gates] or alike, key=merit).trial.variant


def _best_tree(results: Sequence[Result]) -> list[Result]:
    """The best that has a gate, or else the best; none if there is none."""
    return sorted(results, key=lambda r: (not r.outcome.topology.gates, -r.outcome.bound))[:1]


def _shortlist(problem: Problem) -> list[str]:
    entries = sorted({*problem.variant.gate_entries, *problem.variant.expert_entries})
    promises = promise(Sample.of(problem), entries)
    columns = _columns(problem.table_schema, entries)
    return sorted(columns, key=lambda name: -promises[columns[name]].max())[:SHORTLIST]


def _relevances(schema: Schema, scout: Result) -> tuple[Relevance, Relevance]:
    """Of the optional columns to the gates, if there are any, and to the experts."""
    _, variant, tree = scout.source
    experts = [tree.experts, *([tree.masses] if tree.masses else [])]
    gates = _columns(schema, variant.gate_entries) if tree.topology.gates else {}
    return (
        relevance([tree.gates], gates) if gates else {},
        relevance(experts, _columns(schema, variant.expert_entries)),
    )


def _above(relevances: Relevance, level: float) -> set[str]:
    return {name for name, nats in relevances.items() if nats >= level}


def _columns(schema: Schema, entries: Sequence[int]) -> dict[str, list[int]]:
    """The optional columns, each with its positions in `entries`."""
    places = defaultdict(list)
    for place, entry in enumerate(entries):
        if entry and (feature := schema.features[entry - 1]).optional:
            places[feature.sources[0]].append(place)
    return dict(places)


def _keeping(
    schema: Schema, variant: Variant, gates: Collection[str], experts: Collection[str]
) -> Variant:
    """Gates that would see nothing keep the narrowest columns, and so do experts."""

    def kept(entries: tuple[int, ...], names: Collection[str]) -> tuple[int, ...]:
        columns = _columns(schema, entries)
        dropped = {place for name in columns if name not in names for place in columns[name]}
        if len(dropped) == len(entries) - 1:
            narrowest = sorted(columns.values(), key=len)[:SHORTLIST]
            dropped -= {
                p for places in narrowest if len(places) == len(narrowest[0]) for p in places
            }
        return tuple(entry for place, entry in enumerate(entries) if place not in dropped)

    return variant._replace(
        gate_entries=kept(variant.gate_entries, gates),
        expert_entries=kept(variant.expert_entries, experts),
    )
