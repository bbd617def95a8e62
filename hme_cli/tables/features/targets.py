"""Decides between regression and classification, and fits the targets' encoding."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from hme_cli.config.settings import TaskKind
from hme_cli.errors import InputError
from hme_cli.families.steps import lies_on_grid
from hme_cli.limits import MAX_CLASSES
from hme_cli.messages import listing, shortened
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Target
from hme_cli.tables.cells.levels import find_levels, identity
from hme_cli.tables.cells.rows import TableColumn, TableRows
from hme_cli.tables.features import screening
from hme_cli.tables.features.censoring import read_brackets
from hme_cli.tables.features.outliers import Wild
from hme_cli.tables.features.roles import Roles
from hme_cli.tables.features.scaling import fit_scaling, grid_step

_CAPPED = (
    r"(?i)^(([<>]=?|[≤≥]|over|under|above|below|(more|less|fewer) than) ?-?[0-9][0-9.,]*"
    r"|[0-9][0-9.,]* ?(\+|(or|and) (more|over|above|less|fewer|under|below)))$"
)
_IF_CLASSES = " If the column holds classes, use --task classification."


def is_classification(rows: TableRows, weights: Floats, roles: Roles, task: TaskKind) -> bool:
    if task == "regression":
        return False
    labelled = [
        name
        for name in roles.targets
        if task == "classification" or _holds_classes(rows, name, weights, roles)
    ]
    if labelled and len(roles.targets) > 1:
        raise InputError(
            f"{listing(labelled)} would be classified, and a classifier has a single target. "
            "Give one --target, or only numeric ones."
        )
    return bool(labelled)


def _holds_classes(rows: TableRows, name: str, weights: Floats, roles: Roles) -> bool:
    column = rows.columns[name]
    if name in roles.categorical:
        return True
    if screening.holds_numbers(column):
        return False
    if reason := screening.unfit_as_levels(column, weights):
        if capped_cell(column):
            return False  # and so it is refused with its line
        raise InputError(
            f"{rows.table.source}: the target {name!r} seems to hold {reason}.{_IF_CLASSES}"
        )
    return True


def with_targets(
    rows: TableRows,
    names: list[str],
    classify: bool,
    upper: str | None = None,
    family: str = "auto",
) -> Flags:
    """Which rows have every target."""
    advice = _IF_CLASSES
    if classify:
        return rows.columns[names[0]].labels().is_not_null().to_numpy()
    if family not in ("auto", "ordinal"):  # which --task would contradict
        advice = " If the column holds classes, use --family logistic for two, or softmax for more."
    for name in names:
        if capped := capped_cell(rows.columns[name]):
            raise InputError(censoring_advice(rows, name, *capped) + advice)
    if upper:
        return ~np.isnan(read_brackets(rows, names[0], upper).t)
    return ~np.any([np.isnan(rows.numbers(name, advice)) for name in names], axis=0)


def capped_cell(column: TableColumn) -> tuple[int, str] | None:
    """The first row and cell such as 8+ or <0.5, if all the others are that or numbers."""
    wrong = column.non_numbers()
    if not wrong.any() or np.isnan(column.values).all():
        return None
    words = column.labels().filter(pl.Series(wrong))
    return (int(wrong.argmax()), words[0]) if words.str.contains(_CAPPED).all() else None


def censoring_advice(rows: TableRows, name: str, row: int, cell: str) -> str:
    side = -1 if re.search("(?i)[<≤]|less|fewer|under|below", cell) else 1
    return (
        f"{rows.place(row)}: {shortened(cell)!r} in the target {name!r} looks censored. To model "
        f"the numbers, write just the number, add a column that is {side} in such rows and 0 in "
        "the others, and name it with --censored."
    )


def fit_outputs(
    rows: TableRows,
    weights: Floats,
    names: list[str],
    classify: bool,
    steps: tuple[float, ...],
    wild: Mapping[str, Wild],
    *,
    upper: str | None = None,
    order: tuple[str, ...] = (),
    ordinal: bool = False,
    in_steps: bool = False,
) -> tuple[tuple[Target, ...], tuple[str, ...]]:
    """The targets, and the classes if there are any. `in_steps` has a grid kept in predictions."""
    if classify and (order or ordinal):
        classes = _ordered_classes(rows, names[0], order)
        return (Target(names[0], levels=tuple(map(float, range(len(classes))))),), classes
    if classify:
        return (Target(names[0]),), _fit_classes(rows, names[0])
    if steps and len(steps) != len(names):
        raise InputError(f"data.target_steps needs one step for each of {listing(names)}.")
    if ordinal and (count := len(np.unique(rows.columns[names[0]].values))) > MAX_CLASSES:
        raise InputError(
            f"{rows.table.source}: the target {names[0]!r} has {count:,} values, and --family "
            f"ordinal takes at most {MAX_CLASSES}. Round them, or choose another --family."
        )
    targets = (
        _fit_target(rows, weights, name, upper, steps[index] if steps else None, wild.get(name))
        for index, name in enumerate(names)
    )
    return tuple(replace(t, in_steps=t.in_steps and in_steps) for t in targets), ()


def _ordered_classes(rows: TableRows, name: str, order: tuple[str, ...]) -> tuple[str, ...]:
    """The order may name labels that no row has. Numbers need none."""
    present = _fit_classes(rows, name)
    if not order:
        with suppress(ValueError):
            return tuple(sorted(present, key=float))
        raise InputError(
            f"{rows.table.source}: --family ordinal needs the order of the labels in {name!r}. "
            f"List {listing(present, 12)} from low to high with --order (data.order)."
        )
    known = [identity(label) for label in order]
    if repeated := [label for label in order if known.count(identity(label)) > 1]:
        raise InputError(f"--order (data.order) names {repeated[0]!r} twice. Name it once.")
    if strays := [label for label in present if identity(label) not in known]:
        raise InputError(
            f"{rows.table.source}: the target {name!r} holds {listing(strays)}, which --order "
            "(data.order) lacks. List every label, or declare it missing with --missing."
        )
    return order


def _fit_classes(rows: TableRows, name: str) -> tuple[str, ...]:
    labels = rows.labels(name)
    if (count := labels.n_unique()) > MAX_CLASSES:
        raise InputError(
            f"{rows.table.source}: the target {name!r} has {count:,} classes; the limit is "
            f"{MAX_CLASSES}. Group them, or use --task regression if they are measurements."
        )
    classes = find_levels(labels)
    if len(classes) < 2:
        raise InputError(
            f"{rows.table.source}: the target {name!r} has a single class, {classes[0]!r}. "
            f"A classifier needs rows of at least two.{rows.marker_advice(name)}"
        )
    return classes


def _fit_target(
    rows: TableRows,
    weights: Floats,
    name: str,
    upper: str | None,
    step: float | None,
    wild: Wild | None,
) -> Target:
    """A wild value stays among the rows, but has no say in the centre and the scale."""
    values = ends = rows.columns[name].values
    exact = np.ones(len(values), bool)
    if upper:
        brackets = read_brackets(rows, name, upper)
        values, exact = brackets.middles, brackets.censored == 0
        ends = np.append(brackets.t, brackets.upper[brackets.upper < np.inf])
    centre, scale, low, high = fit_scaling(values, weights)
    if low == high:
        raise InputError(
            f"{rows.table.source}: the target {name!r} is constant ({low:g} in every row), "
            "so there is nothing to learn. Choose another column, or add rows."
        )
    if wild:
        centre, scale, _, _ = fit_scaling(np.where(wild.cells, np.nan, values), weights)
    values, weights = values[exact], weights[exact]
    if step is None:
        step = grid_step(values, weights, scale) if len(values) and np.ptp(values) else 0.0
    target = Target(name, centre, scale, step, float(ends.min()), float(ends.max()))
    return replace(target, in_steps=step > 0 and lies_on_grid(values, target))
