"""The short account of what was read, which `select` prints first."""

from collections.abc import Iterator, Mapping, Sequence

from hme_cli.families.limits import is_binary
from hme_cli.messages import counted, listing
from hme_cli.model.schema import DATES, Dataset, Feature, Schema
from hme_cli.tables.cells.times import spelt
from hme_cli.tables.features.censoring import describe_ranges
from hme_cli.tables.features.predictors import Input
from hme_cli.tables.table import Table

_MOST_LINES = 12  # of one kind


def describe_reading(table: Table, rows: int, decimal_commas: bool) -> str:
    traits = [table.form]
    traits += ["decimal commas"] if decimal_commas else []
    traits += [] if table.has_header else ["no header, so columns are named by position"]
    return f"Read {counted(rows, 'row')} from {table.source} ({'; '.join(traits)})."


def describe_encoding(
    schema: Schema, inputs: Sequence[Input], train: Dataset, left_out: Mapping[str, str]
) -> Iterator[str]:
    yield f"Training on {counted(len(train.x), 'row')} and {counted(len(inputs), 'input')}."
    for target in schema.targets:
        if schema.classes:
            noun = "ordered classes" if target.levels else "classes"
            kind = f"{len(schema.classes)} {noun}: {listing(schema.classes)}"
        elif is_binary(train):
            kind = "0 or 1. Its mean is a probability; --task classification predicts labels"
        else:
            kind = f"numbers rounded to steps of {target.step:g}" if target.step else "numbers"
        yield f"  Target {target.column!r}: {kind}"
    yield from _capped(list(_companions(schema, train)))
    entered = {feature.column for feature in schema.used if feature.kind != "missing"}
    only_in_terms = {factor.column for f in schema.used for factor in f.factors} - entered
    if numeric := [c.name for c in inputs if not c.levels and c.name not in only_in_terms]:
        yield f"  Numeric inputs: {listing(numeric, _MOST_LINES)}"
    yield from _capped([_times(c.features[0]) for c in inputs if c.features[0].notation])
    yield from _capped([_categories(column) for column in inputs if column.levels])
    if terms := [f.column for f in schema.features if f.kind == "term" and not f.optional]:
        yield f"  Terms: {listing(dict.fromkeys(terms), _MOST_LINES)}"
    if shared := dict.fromkeys(schema.features[at - 1].column for at in schema.shared_entries):
        yield f"  Shared by all experts: {listing(shared, _MOST_LINES)}"
    yield from _capped([_filling(column) for column in inputs if column.missing])
    reasons: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        reasons.setdefault(reason, []).append(name)
    yield from _capped([f"Left out {listing(names)}: {why}" for why, names in reasons.items()])
    if reasons.keys() - {"excluded", "empty", "constant"}:
        yield "  To use a column that was left out, list it with the others in --inputs."


def _companions(schema: Schema, train: Dataset) -> Iterator[str]:
    if train.sizes is not None:
        role = f"Exposure {schema.exposure!r}" if schema.exposure else f"Trials {schema.trials!r}"
        yield f"{role}: from {train.sizes.min():.6g} to {train.sizes.max():.6g}"
    yield from describe_ranges(schema, train)
    if schema.groups:
        yield f"Groups {schema.groups!r}: {counted(len(schema.group_labels), 'group')}"


def _times(feature: Feature) -> str:
    low, high = (spelt(end, feature.notation) for end in (feature.low, feature.high))
    if feature.notation in DATES:
        return f"Dates {feature.column!r}: from {low} to {high}"
    return f"Durations {feature.column!r}: from {low} to {high} seconds"


def _categories(column: Input) -> str:
    levels = column.levels
    return (
        f"Categorical input {column.name!r}, {counted(len(levels), 'level')}: {listing(levels, 5)}"
    )


def _filling(column: Input) -> str:
    filler = "an average level" if column.levels else "the mean"
    indicator = ", plus an indicator" if column.features[-1].kind == "missing" else ""
    cells = counted(column.missing, "missing cell")
    return f"Filled {cells} of {column.name!r} with {filler}{indicator}"


def _capped(lines: Sequence[str]) -> Iterator[str]:
    yield from (f"  {line}" for line in lines[:_MOST_LINES])
    if len(lines) > _MOST_LINES:
        yield f"  ... and {len(lines) - _MOST_LINES:,} more like these"
