"""The columns that go with a target: exposure, trials, censoring and groups."""

from typing import NamedTuple

import numpy as np
import polars as pl

from hme_cli.errors import InputError
from hme_cli.model.arrays import Flags, Floats, Integers
from hme_cli.tables.cells.levels import find_levels, identity
from hme_cli.tables.cells.rows import TableRows


class Companions(NamedTuple):
    """The column that has each role, if any. The fields are named as in the settings."""

    exposure: str | None = None
    trials: str | None = None
    censored: str | None = None
    groups: str | None = None
    event: str | None = None
    upper: str | None = None

    @classmethod
    def of(cls, holder: object) -> "Companions":
        """Those of a schema, or of the `data` settings."""
        return cls(*(getattr(holder, role) or None for role in cls._fields))

    def named(self) -> dict[str, str]:
        return {role: name for role, name in self._asdict().items() if name is not None}


def read_sizes(rows: TableRows, companions: Companions) -> Floats | None:
    if name := companions.exposure:
        sizes = rows.numbers(name)
        require(rows, name, sizes, sizes > 0, "exposure", "It must be above 0.")
    elif name := companions.trials:
        sizes = rows.numbers(name)
        valid = (sizes >= 1) & (sizes % 1 == 0)
        require(rows, name, sizes, valid, "number of trials", "It must be whole, and 1 or more.")
    else:
        return None
    return sizes.copy()


def require(rows: TableRows, name: str, values: Floats, valid: Flags, what: str, rule: str) -> None:
    if not valid.all():
        row = int(valid.argmin())
        value = "missing" if np.isnan(values[row]) else f"{values[row]:.12g}"
        raise InputError(
            f"{rows.place(row)}: the {what} in column {name!r} is {value}. {rule} "
            "Correct it, or remove the row."
        )


def fit_groups(rows: TableRows, name: str) -> tuple[str, ...]:
    labels = rows.labels(name)
    if labels.null_count():
        raise InputError(
            f"{rows.place(labels.is_null().arg_true()[0])}: the group in column {name!r} is "
            f"missing. Give every row a group, if need be one of its own.{rows.marker_advice(name)}"
        )
    groups = find_levels(labels)
    if len(groups) < 2:
        raise InputError(
            f"{rows.table.source}: column {name!r} puts every row in one group, {groups[0]!r}, "
            "so no tree could divide them. Leave out --groups (data.groups)."
        )
    return groups


class GroupIndex:
    """Numbers groups: those of training first, then each new one when it is first met."""

    def __init__(self, labels: tuple[str, ...]) -> None:
        self.numbers = {identity(label): number for number, label in enumerate(labels)}
        self.numbers |= {label: number for number, label in enumerate(labels)}
        self.known = self.count = len(labels)
        self.new_rows = 0

    def of(self, labels: pl.Series) -> Integers:
        """A row whose label is missing is a group of its own."""
        numbers = np.full(len(labels), -1)
        if len(distinct := labels.drop_nulls().unique(maintain_order=True)):
            found = pl.Series([self._number(label) for label in distinct])
            numbers[:] = labels.replace_strict(distinct, found, default=-1).to_numpy()
        alone = np.flatnonzero(numbers < 0)
        numbers[alone] = self.count + np.arange(len(alone))
        self.count += len(alone)
        self.new_rows += int((numbers >= self.known).sum())
        return numbers

    def _number(self, label: str) -> int:
        label = label if label in self.numbers else identity(label)
        if label not in self.numbers:
            self.numbers[label] = self.count
            self.count += 1
        return self.numbers[label]
