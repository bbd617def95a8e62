"""Using the logarithm of a skewed input in its place, where the bound clearly gains."""

from hme_cli.inference.problem import Problem, Variant
from hme_cli.model.schema import Schema
from hme_cli.search.variants.screening import Sample
from hme_cli.search.variants.trials import ALWAYS_TRIED, Trials

CLEAR_GAIN = 5.0  # nats for each logarithm, and as many again for taking any


def with_promising_logs(problem: Problem, variant: Variant) -> Variant:
    """Take them one at a time, for as long as a least-squares fit clearly gains."""
    terms = _terms(problem.table_schema)
    if not terms:
        return variant
    sample = Sample.of(problem.varied(variant))

    def merit(candidate: Variant) -> float:
        return sample.log_likelihood(sorted({*candidate.gate_entries, *candidate.expert_entries}))

    while terms:
        merits = {entry: merit(_swapped(variant, {entry: terms[entry]})) for entry in terms}
        best = max(merits, key=merits.__getitem__)
        if merits[best] < merit(variant) + CLEAR_GAIN:
            break
        variant = _swapped(variant, {best: terms.pop(best)})
    return variant


def confirm_logs(trials: Trials, variant: Variant) -> Variant:
    """Undo them unless they beat small trees, which can bend to the inputs as they are."""
    undo = {term: entry for entry, term in _taken(trials.problem.table_schema, variant).items()}
    if not undo:
        return variant
    plain = _swapped(variant, undo)
    ladders = trials.climb([variant, plain], ALWAYS_TRIED).values()
    logged, raw = (max((r.outcome.bound for r in own), default=-float("inf")) for own in ladders)
    return variant if logged > raw + CLEAR_GAIN * (1 + len(undo)) else plain


def with_all_columns(problem: Problem) -> Variant:
    """The problem's variant with no column set aside. Its logarithms stay."""
    schema, variant = problem.table_schema, problem.variant
    gates = (0,) if problem.model.gating == "constant" else schema.gate_entries
    whole = variant._replace(gate_entries=gates, expert_entries=schema.expert_entries)
    return _swapped(whole, _taken(schema, variant))


def with_logged_gates(problem: Problem) -> Variant:
    """The problem's variant, with every logarithm on offer in its gates."""
    logged = _swapped(problem.variant, _terms(problem.table_schema))
    return problem.variant._replace(gate_entries=logged.gate_entries)


def _taken(schema: Schema, variant: Variant) -> dict[int, int]:
    used = {*variant.gate_entries, *variant.expert_entries}
    return {entry: term for entry, term in _terms(schema).items() if term in used}


def _terms(schema: Schema) -> dict[int, int]:
    """From an input's entry of x to that of the optional term that may replace it."""
    features = dict(enumerate(schema.features, 1))
    numbers = {f.column: entry for entry, f in features.items() if f.kind == "number"}
    return {
        numbers[feature.sources[0]]: entry
        for entry, feature in features.items()
        if feature.optional and feature.factors
    }


def _swapped(variant: Variant, swaps: dict[int, int]) -> Variant:
    gates, experts = (
        tuple(sorted(swaps.get(entry, entry) for entry in entries))
        for entries in (variant.gate_entries, variant.expert_entries)
    )
    return variant._replace(gate_entries=gates, expert_entries=experts)
