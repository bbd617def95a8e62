"""Refuses a family, or a point mass, that does not suit the columns' roles or their values."""

import shlex
from collections.abc import Sequence

import numpy as np

from hme_cli.config.settings import ModelSettings, TaskKind
from hme_cli.errors import InputError
from hme_cli.families import FAMILIES, Family
from hme_cli.messages import counted
from hme_cli.model.arrays import Flags
from hme_cli.model.schema import Dataset, Schema
from hme_cli.tables.cells.rows import TableRows
from hme_cli.tables.features.censoring import check_ranges
from hme_cli.tables.features.masses import find_masses
from hme_cli.tables.features.roles import Roles

_OPTIONS = {
    "several targets": "several targets",
    "point masses": "model.point_masses",
    "exposure": "--exposure (data.exposure)",
    "trials": "--trials (data.trials)",
    **{role: f"--{role} (data.{role})" for role in ("censored", "event", "upper", "order")},
}


def implied_task(model: ModelSettings, order: Sequence[str] = ()) -> TaskKind:
    if order and model.task == "regression":
        raise InputError(
            "--order (data.order) is for labels, but --task is regression. Leave --order out: "
            "--family ordinal takes numbers in their own order."
        )
    if order:
        return "classification"
    if model.family == "auto" or FAMILIES[model.family].ordered:
        return model.task
    task: TaskKind = "classification" if FAMILIES[model.family].classifies else "regression"
    if model.task not in ("auto", task):
        other = ", or use --family logistic for two classes" if model.family == "binomial" else ""
        raise InputError(
            f"--family {model.family} is for {task}, but --task is {model.task}. "
            f"Leave one of them out{other}."
        )
    return task


def suitable_families(
    model: ModelSettings, roles: Roles, classify: bool, order: Sequence[str] = ()
) -> list[Family]:
    """Those that the settings allow, whatever the values. There is at least one."""
    asked = {*roles.companions.named()} & {*_OPTIONS}
    asked |= {"several targets"} if len(roles.targets) > 1 else set()
    asked |= {"order"} if order else set()
    asked |= {"point masses"} if model.given_point_masses() else set()
    if "several targets" in asked and (single := asked - {"several targets"}):
        raise InputError(f"{_spelt(single)} needs a single target. Give one --target.")
    able = [
        family
        for family in FAMILIES.values()
        if (family.classifies == classify or family.ordered)
        and family.needs <= asked <= family.takes
    ]
    if not able and classify:
        raise InputError(
            f"The target {roles.targets[0]!r} holds classes, and {_spelt(asked - {'order'})} is "
            "for numbers. Leave it out, or choose a numeric target."
        )
    if not able:
        raise InputError(f"No family takes {_spelt(asked)} together. Leave one out.")
    if model.family == "auto":
        return able
    family = FAMILIES[model.family]
    if lacking := set(family.needs - asked):
        raise InputError(f"--family {family.name} needs {_spelt(lacking)}. Name that column.")
    if family not in able:
        raise InputError(
            f"--family {family.name} does not take {_spelt(asked - family.takes)}. "
            f"Use --family {' or '.join(other.name for other in able)}, or leave that out."
        )
    return [family]


def _spelt(options: set[str]) -> str:
    return " and ".join(text for option, text in _OPTIONS.items() if option in options)


def training_masses(
    rows: TableRows, schema: Schema, data: Dataset, model: ModelSettings, families: list[Family]
) -> tuple[float, ...]:
    """The point masses that are given, or that the families cannot do without."""
    check_ranges(rows.table.source, schema, data)
    masses = model.given_point_masses()
    if masses is None:
        masses = find_masses(data, families[0]) if len(families) == 1 and not schema.classes else ()
    target = schema.targets[0].column
    for mass in masses:
        if not _on_masses(data, (mass,)).any():
            raise InputError(
                f"{rows.table.source}: no row has {target!r} equal to {mass:.12g}. "
                "Remove it from model.point_masses."
            )
    if masses and len(np.unique(data.t[~_on_masses(data, masses)])) < 2:
        raise InputError(
            f"{rows.table.source}: the point masses leave fewer than two values of {target!r} "
            "for the experts. Name fewer in model.point_masses, or use --task classification."
        )
    return masses


def _on_masses(data: Dataset, masses: tuple[float, ...]) -> Flags:
    equal = np.isin(data.t[:, 0], masses)
    return equal if data.censored is None else equal & (data.censored == 0)


def check_values(
    rows: TableRows,
    schema: Schema,
    data: Dataset,
    families: list[Family],
    masses: tuple[float, ...],
) -> None:
    """Refuse targets that none of the families can take."""
    covered = np.flatnonzero(~_on_masses(data, masses))
    labelled = data._replace(x=data.x[:, :0]).take(covered)
    if not all(family.impossible(labelled).any() for family in families):
        return
    family = families[0]
    wrong = np.argwhere(family.impossible(labelled))
    row, column = wrong[0]
    value = labelled.t[row, column]
    others = f" (and {counted(len(wrong) - 1, 'more value')})" if len(wrong) > 1 else ""
    remedy = "or choose another --family"
    if schema.exposure:
        term = shlex.quote(f"log({schema.exposure})")
        remedy = (
            f"or leave out {_OPTIONS['exposure']}, which is for counts. For a cost or another "
            f"amount, give --shared-inputs {term} in its place: both the chance of any and its "
            "size then follow the exposure"
        )
    elif schema.trials:
        remedy = f"or leave out {_OPTIONS['trials']}, which is for counts"
    elif "trials" in family.takes:
        remedy = f"{remedy}. For more than one trial a row, it needs {_OPTIONS['trials']}"
    elif "point masses" in family.takes and len(schema.targets) == 1:
        spelt = ",".join(f"{mass:.12g}" for mass in sorted({*masses, value}))
        remedy = f"make it a point mass with --set model.point_masses={spelt}, {remedy}"
    raise InputError(
        f"{rows.place(covered[row])}: the {family.title} family cannot take {value:.12g} in column "
        f"{schema.targets[column].column!r}{others}; each value must be {family.requirement}. "
        f"Correct it, {remedy}."
    )
