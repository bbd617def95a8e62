"""Decides between regression and classification, and fits the targets' encoding."""

import numpy as np

from hme_cli.config.settings import TaskKind
from hme_cli.errors import InputError
from hme_cli.limits import MAX_CLASSES
from hme_cli.messages import listing
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.schema import Target
from hme_cli.tables.cells.levels import find_levels
from hme_cli.tables.cells.rows import TableRows
from hme_cli.tables.features import screening
from hme_cli.tables.features.roles import Roles
from hme_cli.tables.features.scaling import fit_scaling, grid_step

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
        raise InputError(
            f"{rows.table.source}: the target {name!r} seems to hold {reason}.{_IF_CLASSES}"
        )
    return True


def with_targets(rows: TableRows, names: list[str], classify: bool) -> Flags:
    """Which rows have every target."""
    if classify:
        return rows.columns[names[0]].labels().is_not_null().to_numpy()
    return ~np.any([np.isnan(rows.numbers(name, _IF_CLASSES)) for name in names], axis=0)


def fit_classes(rows: TableRows, name: str) -> tuple[str, ...]:
    labels = rows.columns[name].labels()
    if (count := labels.n_unique()) > MAX_CLASSES:
        raise InputError(
            f"{rows.table.source}: the target {name!r} has {count:,} classes; the limit is "
            f"{MAX_CLASSES}. Group them, or use --task regression if they are measurements."
        )
    classes = find_levels(labels)
    if len(classes) < 2:
        raise InputError(
            f"{rows.table.source}: the target {name!r} has a single class, {classes[0]!r}. "
            "A classifier needs rows of at least two."
        )
    return classes


def fit_targets(
    rows: TableRows, weights: Floats, names: list[str], steps: tuple[float, ...]
) -> tuple[Target, ...]:
    if steps and len(steps) != len(names):
        raise InputError(f"data.target_steps needs one step for each of {listing(names)}.")
    targets = []
    for index, name in enumerate(names):
        values = rows.columns[name].values
        centre, scale, low, high = fit_scaling(values, weights)
        if low == high:
            raise InputError(
                f"{rows.table.source}: the target {name!r} is constant ({low:g} in every row), "
                "so there is nothing to learn. Choose another column, or add rows."
            )
        step = steps[index] if steps else grid_step(values, weights, scale)
        targets.append(Target(name, centre, scale, step, low, high))
    return tuple(targets)
