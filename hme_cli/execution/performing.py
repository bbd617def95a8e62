"""Doing tasks in the process at hand."""

from collections.abc import Callable, Generator, Iterable
from functools import cache
from typing import Any

from hme_cli.execution.compiling import ensure_compiled, parts_for
from hme_cli.execution.tasks import Task
from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Outcome

Notify = Callable[[str], None]
Batch = list[tuple[str, Task]]  # by key
Finished = list[tuple[str, Outcome]]


class Workers:
    """This process alone. Nothing starts until there is a task that the journal lacks."""

    def __init__(self, problem: Problem, jobs: int = 1) -> None:
        self.problem, self.jobs, self._count = problem, jobs, 0

    def start(self, notify: Notify) -> int:
        """Get ready if need be, and return how many tasks can run at once."""
        self._count = self._count or self._start(notify)
        return self._count

    def map(self, batches: Iterable[Batch]) -> Generator[Finished, None, None]:
        """Each batch's outcomes, in any order. After `WorkerLost`, close and start again."""
        return (perform(batch, self.problem) for batch in batches)

    def close(self) -> None:
        self._count = 0

    def _start(self, notify: Notify) -> int:
        ensure_compiled(notify, parts_for(self.problem))
        return self.jobs


def perform(batch: Batch, problem: Problem) -> Finished:
    with blas_libraries().limit(limits=1):
        return [(key, task.outcome(problem)) for key, task in batch]


@cache
def blas_libraries() -> Any:
    import scipy.linalg.cython_blas  # noqa: F401  (the BLAS that compiled code calls)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
