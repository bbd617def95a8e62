"""Gets tasks done: from the journal if they are there, else by the workers."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from copy import copy
from typing import Self, TypeVar

from hme_cli.errors import HmeError
from hme_cli.execution.journal import Journal
from hme_cli.execution.stopping import Stopper
from hme_cli.execution.tasks import Task, Varied
from hme_cli.execution.workers import Batch, Finished, WorkerLost, Workers
from hme_cli.inference.problem import Variant
from hme_cli.inference.state import Outcome

AnyTask = TypeVar("AnyTask", bound=Task)

BATCH_COST = 100_000_000  # about a tenth of a second, which hides the cost of sending it
CHEAP_COST = 20 * BATCH_COST
LOSSES_ALLOWED = 3  # in a row, with no task finished between them


class Watcher:
    """Hears how a search goes. This one does nothing about it."""

    def stage(self, name: str, steps: int | None) -> None:
        """A part of the search begins. Its number of `steps` may not be known."""

    def step(self, leader: Outcome | None = None) -> None:
        pass

    def note(self, text: str) -> None:
        pass


class Runner:
    def __init__(
        self,
        workers: Workers,
        journal: Journal | None = None,
        stopper: Stopper | None = None,
        watcher: Watcher | None = None,
    ) -> None:
        self.workers, self.journal = workers, journal
        self.stopper, self.watcher = stopper or Stopper(), watcher or Watcher()
        self.problem = workers.problem

    def varied(self, variant: Variant) -> Self:
        """A runner with the same workers and journal, whose tasks see that variant."""
        runner = copy(self)
        runner.problem = self.problem.varied(variant)
        return runner

    def run(
        self, tasks: Sequence[AnyTask], *, need_fits: bool = False
    ) -> Iterator[tuple[AnyTask, Outcome]]:
        """Every task's outcome, in any order. A repeatable task's may lack its fit, unless
        `need_fits`.
        """
        sent, given = dict[str, Task](), {}
        for task in sorted(tasks, key=lambda task: -task.cost):  # so that workers end together
            key = (each := self._addressed(task)).key
            sent[key], given[key] = each, task
        return ((given[key], outcome) for key, outcome in self._run(sent, need_fits))

    def keep(self, task: Task, outcome: Outcome) -> None:
        """Put a fit in the journal after all, since later work begins from it."""
        if self.journal is not None and _is_cheap(task):
            recorded = self.journal.recall(key := self._addressed(task).key)
            if not (recorded and recorded.fit):
                self.journal.record([(key, outcome)])

    def _addressed(self, task: Task) -> Task:
        """As the workers, which hold one variant of the whole table, are to see it."""
        variant = task.variant or self.problem.variant
        return task if variant == self.workers.problem.variant else Varied(task, variant)

    def _run(self, tasks: Mapping[str, Task], need_fits: bool) -> Iterator[tuple[str, Outcome]]:
        undone = {}
        for key, task in tasks.items():
            outcome = self._recall(key, task)
            if outcome and (outcome.fit or outcome.failed or not need_fits):
                yield key, outcome
            else:
                undone[key] = task

        losses = 0
        while undone:
            try:
                for finished in self._farm_out(list(undone.items())):
                    losses = 0
                    self._record([(key, undone.pop(key), o) for key, o in finished], need_fits)
                    yield from finished
            except WorkerLost as loss:
                losses += 1
                self.workers.close()
                self._survive(loss, losses)

    def _recall(self, key: str, task: Task) -> Outcome | None:
        if self.journal is None:
            return None
        if (cost := task.cost) < CHEAP_COST:
            self.journal.mark_cheap(key, cost)
        return self.journal.recall(key)

    def _farm_out(self, tasks: Batch) -> Iterator[Finished]:
        with self.stopper.interruptible():
            workers = self.workers.start(self.watcher.note)
        with closing(self.workers.map(_batches(tasks, workers))) as results:
            while True:
                with self.stopper.interruptible():
                    finished = next(results, None)
                if finished is None:
                    return
                yield finished

    def _survive(self, loss: WorkerLost, losses: int) -> None:
        if self.stopper.pending:  # a scheduler signals the workers too
            raise self.stopper.pending
        if losses > LOSSES_ALLOWED:
            raise HmeError(
                f"Workers keep dying ({loss}). If memory ran out, use fewer --jobs. The finished "
                "work is kept, and the same command carries on from it."
            ) from loss
        self.watcher.note("A worker was lost. Its work will be done again.")

    def _record(self, finished: list[tuple[str, Task, Outcome]], need_fits: bool) -> None:
        """Most starts lose, and are cheap to repeat, so their fits are left out."""
        if self.journal is not None:
            self.journal.record(
                (key, outcome.without_fit() if _is_cheap(task) and not need_fits else outcome)
                for key, task, outcome in finished
            )


def _is_cheap(task: Task) -> bool:
    return task.repeatable and task.cost < CHEAP_COST


def _batches(tasks: Batch, workers: int) -> Iterator[Batch]:
    """Runs of tasks, which shrink toward the end so that the workers finish together."""
    costs = [task.cost for _, task in tasks]
    remaining, first, cost = sum(costs), 0, 0
    for end, each in enumerate(costs, 1):
        cost, remaining = cost + each, remaining - each
        if cost >= min(BATCH_COST, max(remaining / (3 * workers), min(remaining, BATCH_COST / 20))):
            yield tasks[first:end]
            first, cost = end, 0
