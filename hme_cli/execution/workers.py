"""Who does the tasks: this process, or a pool of local ones."""

import pickle
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from functools import cache
from itertools import islice
from queue import Empty
from typing import TYPE_CHECKING

from hme_cli.execution.compiling import ensure_compiled
from hme_cli.execution.cores import available_cores
from hme_cli.execution.processes import Replies, WorkerProcesses, standby
from hme_cli.execution.processes import WorkerLost as WorkerLost
from hme_cli.execution.tasks import Task
from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Outcome

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Notify = Callable[[str], None]
Batch = list[tuple[str, Task]]  # by key
Finished = list[tuple[str, Outcome]]

LARGE_TABLE = 16 << 20  # bytes; new workers share a table, while those that are reused copy it
WAKE_SECONDS = 0.2  # on Windows, a signal does not end a wait


class Workers:
    """This process alone. Nothing starts until there is a task that the journal lacks."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._count = 0

    def start(self, notify: Notify) -> int:
        """Get ready if need be, and return how many tasks can run at once."""
        self._count = self._count or self._start(notify)
        return self._count

    def map(self, batches: Iterable[Batch]) -> Generator[Finished, None, None]:
        """Each batch's outcomes, in any order. After `WorkerLost`, close and start again."""
        return (_perform(self.problem, batch) for batch in batches)

    def close(self) -> None:
        self._count = 0

    def _start(self, notify: Notify) -> int:
        ensure_compiled(notify)
        return 1


class RemoteWorkers(Workers, ABC):
    """Other processes. Each receives the problem once, and then pickled parcels of tasks."""

    least_queued = 0  # parcels handed out at once, however few the workers
    _unanswered = 0

    def map(self, batches: Iterable[Batch]) -> Generator[Finished, None, None]:
        parcels = (pickle.dumps(batch, protocol=4) for batch in batches)
        replies, awaited = Replies(), 0

        def submit(count: int) -> None:
            nonlocal awaited
            for parcel in islice(parcels, count):
                awaited += 1
                self._unanswered += 1
                self._submit(parcel, replies)

        submit(max(3 * self._count, self.least_queued))
        while awaited:
            reply = self._receive(replies)
            awaited -= 1
            self._unanswered -= 1
            submit(1)
            if isinstance(finished := pickle.loads(reply), Exception):
                raise finished
            yield finished

    def close(self) -> None:
        super().close()
        busy, self._unanswered = self._unanswered > 0, 0
        self._release(busy)

    def _receive(self, replies: Replies) -> bytes:
        while True:
            with suppress(Empty):
                reply = replies.get(timeout=WAKE_SECONDS)
                if isinstance(reply, BaseException):
                    raise reply
                return reply

    @abstractmethod
    def _submit(self, parcel: bytes, replies: Replies) -> None:
        """Have a worker `answer` it. What goes to `replies` is that answer, or an error."""

    @abstractmethod
    def _release(self, busy: bool) -> None: ...


class LocalPool(RemoteWorkers):
    def __init__(self, problem: Problem, jobs: int) -> None:
        super().__init__(problem)
        self.jobs = jobs
        self._processes: WorkerProcesses | None = None
        self._large = problem.data.x.nbytes > LARGE_TABLE
        self._sound = False

    def _start(self, notify: Notify) -> int:
        ensure_compiled(notify)
        self._processes, self._sound = standby.take(self.jobs, unused=self._large), False
        self._processes.hold(self.problem)
        self._sound = True
        return self.jobs

    def _submit(self, parcel: bytes, replies: Replies) -> None:
        assert self._processes
        self._processes.submit(parcel, replies)

    def _release(self, busy: bool) -> None:
        processes, self._processes = self._processes, None
        if processes and self._sound and not busy and not self._large:
            standby.keep(processes)
        elif processes:
            processes.close()


def make_workers(problem: Problem, jobs: int | None, scheduler: str | None = None) -> Workers:
    if scheduler:
        from hme_cli.execution.cluster import DaskCluster

        return DaskCluster(problem, scheduler)
    jobs = jobs or available_cores()
    return LocalPool(problem, jobs) if jobs > 1 else Workers(problem)


def answer(problem: Problem, parcel: bytes) -> bytes:
    """In a worker: the parcel's outcomes, or the error that it met, pickled."""
    try:
        return pickle.dumps(_perform(problem, pickle.loads(parcel)), protocol=4)
    except Exception as error:
        stand_in = error
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:
            stand_in = RuntimeError(f"{type(error).__name__}: {error}")
        stand_in.add_note("In a worker:\n" + "".join(traceback.format_exception(error)))
        return pickle.dumps(stand_in)


def _perform(problem: Problem, batch: Batch) -> Finished:
    with blas_libraries().limit(limits=1):
        return [(key, task.outcome(problem)) for key, task in batch]


@cache
def blas_libraries() -> "ThreadpoolController":
    import scipy.linalg.cython_blas  # noqa: F401  (the BLAS that compiled code calls)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
