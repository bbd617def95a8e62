"""From a user's table to a schema and the arrays that the search fits."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from hme_cli.config.data import DataSettings
from hme_cli.config.settings import ModelSettings, TaskKind
from hme_cli.errors import InputError
from hme_cli.messages import counted, listing
from hme_cli.model.arrays import Floats
from hme_cli.model.cycles import PARTS
from hme_cli.model.schema import Dataset, Schema, Target
from hme_cli.tables.cells.gathering import gather, row_weights, within
from hme_cli.tables.cells.markers import Markers
from hme_cli.tables.cells.reader import CellReader
from hme_cli.tables.cells.rows import TableRows
from hme_cli.tables.cells.times import TimeReader, find_times
from hme_cli.tables.features import targets
from hme_cli.tables.features.account import describe_encoding, describe_reading
from hme_cli.tables.features.companions import Companions, fit_groups
from hme_cli.tables.features.covariance import with_covariance
from hme_cli.tables.features.derived import (
    entries_of,
    fit_terms,
    optional_cycles,
    optional_logarithms,
    shared_entries,
)
from hme_cli.tables.features.diagnostics import diagnose, suspect_numbers
from hme_cli.tables.features.encoder import Encoder
from hme_cli.tables.features.outliers import tamed
from hme_cli.tables.features.predictors import (
    Input,
    find_codes,
    find_row_labels,
    fit_inputs,
    gap_flags,
)
from hme_cli.tables.features.roles import Roles, assign_roles, named_columns
from hme_cli.tables.features.several import seldom_together
from hme_cli.tables.features.suitability import (
    check_values,
    implied_task,
    suitable_families,
    training_masses,
)
from hme_cli.tables.formats.download import ensure_present
from hme_cli.tables.formats.opening import open_table
from hme_cli.tables.inputs import locate_columns, model_reader, needed_columns
from hme_cli.tables.names import match_names
from hme_cli.tables.table import Notify, Table


class Training(NamedTuple):
    schema: Schema
    train: Dataset
    test: Dataset | None
    account: list[str]  # what was read, and how it is encoded
    warnings: list[str]


def load_training(data: DataSettings, model: ModelSettings) -> Training:
    if data.train is None:
        raise InputError("Name the table to train on: hme select DATA, or data.train in a config.")
    ensure_present(Path(data.train), data)
    warnings: list[str] = []
    with open_table(data.train, data, named_columns(data), warnings.append) as table:
        return prepare_training(table, data, model, warnings)


def prepare_training(
    table: Table, data: DataSettings, model: ModelSettings, warnings: list[str], screen: bool = True
) -> Training:
    """Fit a schema to an open table. Adds to `warnings`, which its reader may share.

    Without `screen`, no column is left out for what it seems to hold.
    """
    roles, task = assign_roles(table, data), implied_task(model, data.order)
    if not screen:
        roles = roles._replace(asked={*roles.candidates})
    dated = {table.positions[name] for name in roles.candidates if name in roles.asked}
    markers = Markers(data.missing_values, data.not_missing, table.typed)
    reader = CellReader(table, data.decimal, markers, warnings.append, dated, data.adapt)
    everything = _gather_columns(reader, roles, task)
    named = [name for name in roles.candidates if name in roles.asked - roles.categorical]
    cyclic = {f.column for term in roles.terms.values() for f in term if f.function in PARTS}
    notations = find_times(everything, named, cyclic, warnings.append)
    everything = TimeReader(notations, warnings.append)(everything)
    account = [describe_reading(table, len(everything.lines), reader.found_decimal_commas)]

    usable = within(everything, data.train_rows, "train_rows")
    if own_weights := usable.weights is not None and (usable.weights != 1).any():
        account.append("Weighted the rows as the file says.")
    usable, weights, classify = _usable_rows(
        usable, roles, task, model.family, account.append, warnings.append
    )
    if data.rescale_weights and (roles.weights or own_weights):
        account.append(f"Divided the weights by their mean, {weights.mean():,.6g}.")
        weights = weights / weights.mean()
    families = suitable_families(model, roles, classify, data.order)
    row_labels, codes = find_row_labels(everything, roles), find_codes(everything, roles)
    measured = [] if classify or roles.companions.upper else roles.targets
    numbers = [
        name for name in roles.candidates if name not in {*roles.categorical, *row_labels, *codes}
    ]
    rows, weights, wild, outliers = tamed(
        usable, weights, measured, numbers, roles.companions, data.adapt, model.family == "student"
    )
    outputs, classes = targets.fit_outputs(
        *(rows, weights, roles.targets, classify, data.target_steps, wild),
        upper=roles.companions.upper,
        order=data.order,
        ordinal=model.family == "ordinal",
        in_steps=data.adapt,
    )
    inputs, left_out = fit_inputs(rows, weights, roles, row_labels, codes)
    inputs = [column.written_as(notations.get(column.name, "")) for column in inputs]
    schema = _fit_schema(rows, weights, roles, inputs, outputs, classes, data)
    numeric = [*measured, *(column.name for column in inputs if not column.levels)]
    warnings += suspect_numbers(usable, numeric, outliers, roles)
    encoder = Encoder(schema)
    train = encoder.dataset(rows, encoder.t(rows), weights)
    schema = with_covariance(schema, train)
    masses = training_masses(rows, schema, train, model, families)
    check_values(rows, schema, train, families, masses)
    left_out |= dict.fromkeys(roles.excluded, "excluded")
    account += describe_encoding(schema, inputs, train, left_out)
    if advice := rows.marker_advice(*(c.name for c in inputs if c.levels and c.missing)):
        account.append(f" {advice}")
    warnings += diagnose(rows, inputs, schema, train, model)

    test = None
    if tested := _test_set(everything, schema, data, warnings.append, markers.matched):
        rows, test = tested
        check_values(rows, schema, test, families, masses)
        account.append(f"Testing on {counted(len(test.x), 'row')}.")
    warnings += [f"{table.source}: {warning}" for warning in markers.unmatched(data)]
    return Training(schema, train, test, account, warnings)


def _fit_schema(
    rows: TableRows,
    weights: Floats,
    roles: Roles,
    inputs: list[Input],
    outputs: tuple[Target, ...],
    classes: tuple[str, ...],
    data: DataSettings,
) -> Schema:
    features = [feature for column in inputs for feature in column.features]
    features += fit_terms(rows, weights, roles.terms, inputs)
    expert_entries = entries_of(roles.expert_inputs, features, inputs, roles.terms)
    offered = [*optional_logarithms(rows, weights, features)]
    offered += optional_cycles(rows, weights, features, roles)
    return Schema(
        features=(*features, *offered),
        targets=outputs,
        gate_entries=entries_of(roles.gate_inputs, features, inputs, roles.terms),
        expert_entries=expert_entries,
        shared_entries=shared_entries(rows, roles, features, expert_entries),
        classes=classes,
        missing_values=data.missing_values,
        not_missing=data.not_missing,
        gap_flags=gap_flags(inputs),
        group_labels=fit_groups(rows, roles.companions.groups) if roles.companions.groups else (),
        **roles.companions._asdict(),
    )


def reread(data: DataSettings, schema: Schema) -> Training:
    """A run's training and test rows, encoded by its model's schema. Nothing is fitted."""
    assert data.train is not None
    ensure_present(Path(data.train), data)
    encoder = Encoder(schema, whole=True)
    warnings: list[str] = []
    names = [*needed_columns(schema, True, True), *filter(None, [schema.censoring, schema.groups])]
    with open_table(data.train, data, named_columns(data), warnings.append) as table:
        found = match_names(names, table.names, table.source, "needed by the model")
        positions = {name: table.positions[match] for name, match in zip(names, found, strict=True)}
        if data.weights:
            (match,) = match_names([data.weights], table.names, table.source, "data.weights")
            positions[data.weights] = table.positions[match]
        reader = model_reader(table, encoder, positions, data, warnings.append)
        everything = gather(reader, positions, encoder.labels)
    rows = within(everything, data.train_rows, "train_rows")
    weights = row_weights(rows, data.weights)
    rows, weights = rows.where(weights > 0), weights[weights > 0]
    known, _ = encoder.known_targets(rows)
    if not known.any():
        raise InputError(f"{rows.table.source} has no row with a known target.")
    rows, weights = rows.where(known), weights[known]
    weights = weights / (weights.mean() if data.rescale_weights else 1)
    measured = [] if schema.classes or schema.upper else [t.column for t in schema.targets]
    numbers = [name for name in encoder.inputs if name not in encoder.levels]
    # If training kept a wild target, the schema's range reaches it.
    robust = not measured or all(
        np.ptp(values) < 2 * (target.high - target.low)
        for target, values in zip(schema.targets, encoder.t(rows).T, strict=True)
    )
    rows, weights, *_ = tamed(
        rows, weights, measured, numbers, Companions.of(schema), data.adapt, robust
    )
    train = encoder.dataset(rows, encoder.t(rows), weights)
    tested = _test_set(everything, schema, data, warnings.append, set())
    return Training(schema, train, tested and tested[1], [], warnings)


def _gather_columns(reader: CellReader, roles: Roles, task: TaskKind) -> TableRows:
    names = [*roles.targets, *roles.candidates, *filter(None, [roles.weights, *roles.companions])]
    spelt = {*roles.categorical, *(roles.targets if task == "classification" else ())}
    spelt.update(filter(None, [roles.companions.groups]))
    return gather(reader, {name: reader.table.positions[name] for name in names}, spelt)


def _usable_rows(
    rows: TableRows, roles: Roles, task: TaskKind, family: str, note: Notify, warn: Notify
) -> tuple[TableRows, Floats, bool]:
    """The rows that have a weight and a target, their weights, and whether they are classified."""
    weights = row_weights(rows, roles.weights)
    if zeros := int((weights == 0).sum()):
        note(f"Dropped {counted(zeros, 'row')} of weight 0.")
        rows, weights = rows.where(weights > 0), weights[weights > 0]
    classify = targets.is_classification(rows, weights, roles, task)
    labelled = targets.with_targets(rows, roles.targets, classify, roles.companions.upper, family)
    apart = seldom_together(rows, roles.targets) if roles.targets[1:] else ""
    if apart and labelled.sum() < 2:
        raise InputError(f"{rows.table.source}: {apart}")
    if apart:
        warn(apart)
    if not labelled.any():
        needs = " and a weight above 0" if zeros else ""
        raise InputError(
            f"{rows.table.source} has no row with a value of {listing(roles.targets)}{needs}."
        )
    if unlabelled := int((~labelled).sum()):
        advice = rows.marker_advice(*roles.targets) if classify else ""
        note(f"Dropped {counted(unlabelled, 'row')} with a missing target.{advice}")
    return rows.where(labelled), weights[labelled], classify


def _test_set(
    training: TableRows, schema: Schema, data: DataSettings, notify: Notify, matched: set[str]
) -> tuple[TableRows, Dataset] | None:
    """The test rows, which all count alike, as they do for `hme evaluate`.

    Adds to `matched` the declared markers that a test table holds.
    """
    encoder = Encoder(schema)
    if data.test is not None:
        wanted = needed_columns(schema, True)
        with open_table(data.test, data, wanted, notify) as table:
            positions = locate_columns(table, schema, True, notify)
            reader = model_reader(table, encoder, positions, data, notify)
            rows = gather(reader, positions, encoder.labels)
            matched |= reader.markers.matched
    elif data.test_rows is not None:
        rows = training
        start, stop = data.train_rows or (0, len(rows.lines))
        if start < data.test_rows[1] and data.test_rows[0] < stop:
            notify("data.test_rows overlaps the training rows, so the test scores will flatter.")
    else:
        return None
    rows = within(rows, data.test_rows, "test_rows")
    known, t = encoder.known_targets(rows)
    if not known.any():
        raise InputError(f"{rows.table.source} has no test row with a known target.")
    rows = rows.where(known)
    test = encoder.dataset(rows, t)
    for warning in encoder.warnings():
        notify(f"Test rows: {warning}")
    return rows, test
