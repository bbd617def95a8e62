"""Using the logarithm of a skewed input in its place, where that promises a gain."""

from hme_cli.inference.problem import Problem, Variant
from hme_cli.model.schema import Schema
from hme_cli.search.policy import MARGIN
from hme_cli.search.variants.calendar import cycles_taken, with_cycles
from hme_cli.search.variants.screening import Sample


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
        if merits[best] < merit(variant) + MARGIN:
            break
        variant = _swapped(variant, {best: terms.pop(best)})
    return variant


def without_logs(schema: Schema, variant: Variant) -> Variant:
    return _swapped(variant, {term: entry for entry, term in logs_taken(schema, variant).items()})


def with_all_columns(problem: Problem) -> Variant:
    """The problem's variant with no column set aside. Its logarithms and cycles stay."""
    schema, variant = problem.table_schema, problem.variant
    gates = (0,) if problem.model.gating == "constant" else schema.gate_entries
    whole = variant._replace(gate_entries=gates, expert_entries=schema.expert_entries)
    whole = with_cycles(schema, whole, cycles_taken(schema, variant))
    return _swapped(whole, logs_taken(schema, variant))


def with_logged_gates(problem: Problem) -> Variant:
    """The problem's variant, with every logarithm on offer in its gates."""
    logged = _swapped(problem.variant, _terms(problem.table_schema))
    return problem.variant._replace(gate_entries=logged.gate_entries)


def logs_taken(schema: Schema, variant: Variant) -> dict[int, int]:
    used = {*variant.gate_entries, *variant.expert_entries}
    return {entry: term for entry, term in _terms(schema).items() if term in used}


def _terms(schema: Schema) -> dict[int, int]:
    """From an input's entry of x to that of the optional term that may replace it."""
    features = dict(enumerate(schema.features, 1))
    numbers = {f.column: entry for entry, f in features.items() if f.kind == "number"}
    return {
        numbers[feature.sources[0]]: entry
        for entry, feature in features.items()
        if feature.optional and feature.factors and not feature.is_cycle
    }


def _swapped(variant: Variant, swaps: dict[int, int]) -> Variant:
    gates, experts = (
        tuple(sorted(swaps.get(entry, entry) for entry in entries))
        for entries in (variant.gate_entries, variant.expert_entries)
    )
    return variant._replace(gate_entries=gates, expert_entries=experts)
