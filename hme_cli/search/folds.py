"""Folds: to cross-validate the whole selection, and for a forest's trials."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hme_cli.errors import InputError
from hme_cli.execution.runner import Runner, Watcher
from hme_cli.execution.tasks import Task, Varied, digest, generator
from hme_cli.inference.problem import Problem, Rows
from hme_cli.inference.state import Outcome
from hme_cli.messages import counted
from hme_cli.model.arrays import Flags
from hme_cli.model.schema import Dataset

TRIAL_FOLDS = 4
ENOUGH_HELD_OUT = 350  # rows, or twice as many with class labels, which say less than numbers
MOST_HELD_OUT = 3000


class Fold(NamedTuple):
    number: int
    folds: int
    seed: int


def check_folds(problem: Problem, folds: int) -> None:
    units = counted(len(problem), "distinct row" if problem.data.groups is None else "group")
    if folds > len(problem):
        raise InputError(f"--folds is {folds}, but the table has only {units}. Use fewer folds.")


def trial_folds(problem: Problem) -> range:
    """No more than it takes to hold out enough rows, and none if there are too few."""
    size, enough = len(problem) // TRIAL_FOLDS, ENOUGH_HELD_OUT * (1 + problem.family.classifies)
    return range(min(TRIAL_FOLDS, math.ceil(enough / size)) if size > 1 else 0)


def trial_rows(problem: Problem, seed: int, number: int) -> tuple[Rows, Rows]:
    """The rows that a forest's trial is fitted to, and those that it is scored on."""
    folds = max(TRIAL_FOLDS, math.ceil(len(problem) / MOST_HELD_OUT))
    rows, held_out = problem.rows(), _held_out(problem, Fold(number, folds, seed))
    return rows.take(~held_out), rows.take(held_out)


def _held_out(problem: Problem, fold: Fold) -> Flags:
    order = generator(fold.seed, "validation").permutation(len(problem))
    if problem.family.classifies and problem.data.groups is None:  # spread each class evenly
        order = order[np.argsort(problem.data.t[order, 0], kind="stable")]
    held_out = np.zeros(len(problem), bool)
    held_out[order[fold.number :: fold.folds]] = True
    return held_out


@lru_cache(maxsize=1)
def split(problem: Problem, fold: Fold) -> tuple[Problem, Dataset]:
    """The problem without the fold, and the fold's rows. To that problem, their groups are new."""
    data, schema, held_out = problem.data, problem.table_schema, _held_out(problem, fold)
    if data.groups is not None:
        numbers = np.argsort(np.argsort(held_out, kind="stable"))
        labels = tuple(schema.group_labels[group] for group in np.flatnonzero(~held_out))
        data, held_out = data._replace(groups=numbers[data.groups]), held_out[data.groups]
        schema = replace(schema, group_labels=labels)
    kept = data.take(~held_out)
    rest = replace(problem, table_schema=schema, data=kept, source_rows=len(kept.x))
    return rest, data.take(held_out)


@dataclass(frozen=True)
class WithoutFold(Varied):
    """A task on a variant of the problem that leaves out a fold."""

    fold: Fold

    @property
    def key(self) -> str:
        return digest(self.task.key, "fold", tuple(self.fold), self.variant.key)

    def perform(self, problem: Problem) -> Outcome:
        return self.task.perform(split(problem, self.fold)[0].varied(self.variant))


class FoldRunner(Runner):
    """Shares the workers and the journal of the runner for the whole table."""

    def __init__(self, whole: Runner, fold: Fold) -> None:
        super().__init__(whole.workers, whole.journal, whole.stopper, _Prefix(whole.watcher, fold))
        self._fold = fold
        self.problem, self.held_out = split(whole.problem, fold)

    def _addressed(self, task: Task) -> Task:
        return WithoutFold(task, task.variant or self.problem.variant, self._fold)


class _Prefix(Watcher):
    def __init__(self, watcher: Watcher, fold: Fold) -> None:
        self._watcher, self._prefix = watcher, f"Fold {fold.number + 1} of {fold.folds}"

    def stage(self, name: str, steps: int | None) -> None:
        self._watcher.stage(f"{self._prefix}, {name.lower()}", steps)

    def step(self, leader: Outcome | None = None) -> None:
        self._watcher.step(leader)

    def note(self, text: str) -> None:
        self._watcher.note(text)


def pooled(scores: Sequence[Mapping[str, Any]], weights: Sequence[float]) -> dict[str, Any]:
    """The folds' scores, as for all their rows together. One that some fold lacks is None."""
    result: dict[str, Any] = {}
    for name in scores[0]:
        values: list[Any] = [each.get(name) for each in scores]
        if None in values:
            result[name] = None
        elif isinstance(values[0], Mapping):
            result[name] = pooled(values, weights)
        elif name == "rows":
            result[name] = sum(values)
        elif name == "rmse":
            result[name] = float(np.sqrt(np.average(np.square(values), weights=weights)))
        else:
            result[name] = float(np.average(values, weights=weights))
    return result
