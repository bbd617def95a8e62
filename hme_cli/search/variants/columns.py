"""Setting aside the columns of a wide table that gates or experts have no use for.

Scouts are trees with a prior precision for each column, so that a useless one costs them little.
Their posteriors put the columns in order, and the bound chooses how far down that order to go.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from hme_cli.inference.problem import Problem, Variant
from hme_cli.model.posterior import Model, Weights
from hme_cli.model.schema import Schema
from hme_cli.search.variants.relevance import relevance
from hme_cli.search.variants.screening import Sample, promise
from hme_cli.search.variants.trials import ALWAYS_TRIED, Result, Trials

NARROW = 16  # entries of x, besides the constant; a table with no more keeps every column
SHORTLIST, FEW = 8, 3  # columns
SLIM = 6  # entries; a gate tends to overrate a column with more levels
MOST_EXPERTS = 8
LENIENT, STRICT = 0.5, 4.0  # nats of relevance
ROOM_TO_GROW = 10.0  # nats; the search may find a better tree than the scout's, with more gates

Relevance = Mapping[str, float]  # the least relevant first


def is_wide(schema: Schema) -> bool:
    """Whether columns may be set aside from a table that was read so."""
    optional = any(feature.optional and not feature.factors for feature in schema.features)
    return optional and len({*schema.gate_entries, *schema.expert_entries}) - 1 > NARROW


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

    # A lone expert has its say on the experts' columns. Those of the gates are left to the tree.
    strict, lone = _above(gates, STRICT), ladders[scout][:1]
    choices = [_above(experts, level) for level in (-math.inf, LENIENT, STRICT)]
    choices += [_above(_relevances(schema, result)[1], STRICT) for result in lone]
    options = [_keeping(schema, variant, strict, names) for names in choices]
    best = _best_option(trials, variant, [variant, *options], [*lone, *scouts])
    if not gates:
        return best._replace(gate_entries=variant.gate_entries)
    widths = _columns(schema, variant.gate_entries)
    slim = [name for name in reversed([*gates]) if len(widths[name]) <= SLIM]
    choices = [_above(gates, LENIENT), strict, {*slim[:FEW]}, {*slim[: 2 * FEW]}]
    # What matters to the experts may mark off a regime that the scout has not found.
    useful = {*_columns(schema, best.expert_entries), *strict} & {*slim}
    choices.append(useful)
    sides = [_keeping(schema, variant, names, ()).gate_entries for names in choices]
    options = [best, *(best._replace(gate_entries=entries) for entries in sides)]
    return _best_option(trials, variant, options, scouts, ROOM_TO_GROW)


def without_idle_gate_inputs(model: Model) -> Model:
    """A lone expert has no gate, so new rows need none of the columns that only gates would see."""
    (tree,) = model.trees
    if tree.posterior.topology.gates:
        return model
    mean, root, shape, rate = tree.posterior.gates
    gates = Weights(mean[..., :1], root[:, :1, :1], shape[:, :1], rate[:, :1])
    tree = tree._replace(posterior=tree.posterior._replace(gates=gates))
    return replace(model, schema=replace(model.schema, gate_entries=(0,)), trees=(tree,))


def _best_option(
    trials: Trials,
    whole: Variant,
    options: Sequence[Variant],
    scouts: Sequence[Result],
    slack: float = 0,
) -> Variant:
    """Of those within `slack` nats of the best, the one whose gates see most.

    Each pays for having been picked from all the choices of as many columns.
    """
    schema = trials.problem.table_schema

    def price(entries: Sequence[int], offered: Sequence[int]) -> float:
        return math.log(math.comb(len(_columns(schema, offered)), len(_columns(schema, entries))))

    def merit(result: Result) -> float:
        option, gated = result.trial.variant, result.outcome.topology.gates > 0
        paid = price(option.expert_entries, whole.expert_entries)
        return result.outcome.bound - paid - gated * price(option.gate_entries, whole.gate_entries)

    results = trials.refit(options, scouts, last=True)
    if not results:
        return options[0]
    enough = max(map(merit, results)) - slack
    close = [result for result in results if merit(result) >= enough]
    return max(close, key=lambda r: (len(r.trial.variant.gate_entries), merit(r))).trial.variant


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
