"""Cross-validating the whole selection: each fold is left out of a search of its own."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hme_cli.errors import InputError
from hme_cli.execution.runner import AnyTask, Runner, Watcher
from hme_cli.execution.tasks import Varied, digest, generator
from hme_cli.inference.problem import Problem, Variant
from hme_cli.inference.state import Outcome
from hme_cli.messages import counted
from hme_cli.model.schema import Dataset


class Fold(NamedTuple):
    number: int
    folds: int
    seed: int


def check_folds(problem: Problem, folds: int) -> None:
    units = counted(len(problem), "distinct row" if problem.data.groups is None else "group")
    if folds > len(problem):
        raise InputError(f"--folds is {folds}, but the table has only {units}. Use fewer folds.")


@lru_cache(maxsize=1)
def split(problem: Problem, fold: Fold) -> tuple[Problem, Dataset]:
    """The problem without the fold, and the fold's rows. To that problem, their groups are new."""
    order = generator(fold.seed, "validation").permutation(len(problem))
    if problem.family.classifies and problem.data.groups is None:  # spread each class evenly
        order = order[np.argsort(problem.data.t[order, 0], kind="stable")]
    held_out = np.zeros(len(problem), bool)
    held_out[order[fold.number :: fold.folds]] = True

    data, schema = problem.data, problem.table_schema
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
        return digest(self.task.key, "fold", tuple(self.fold), tuple(self.variant))

    def perform(self, problem: Problem) -> Outcome:
        return self.task.perform(split(problem, self.fold)[0].varied(self.variant))


class FoldRunner(Runner):
    """Shares the workers and the journal of the runner for the whole table."""

    def __init__(self, whole: Runner, fold: Fold) -> None:
        super().__init__(whole.workers, whole.journal, whole.stopper, _Prefix(whole.watcher, fold))
        self._whole, self._fold = whole.varied(whole.problem.variant), fold
        self.problem, self.held_out = split(whole.problem, fold)

    def varied(self, variant: Variant) -> "FoldRunner":
        runner = copy(self)
        runner._whole = self._whole.varied(self._whole.problem.variant)
        runner.problem = self.problem.varied(variant)
        return runner

    def run(
        self, tasks: Sequence[AnyTask], *, need_fits: bool = False
    ) -> Iterator[tuple[AnyTask, Outcome]]:
        sent = [WithoutFold(task, self.problem.variant, self._fold) for task in tasks]
        given = {each.key: task for each, task in zip(sent, tasks, strict=True)}
        return ((given[t.key], done) for t, done in self._whole.run(sent, need_fits=need_fits))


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
