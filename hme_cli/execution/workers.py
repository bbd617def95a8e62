"""Who does the tasks: this process, or a pool of local ones."""

import gc
import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, closing
from functools import cache
from importlib import import_module
from typing import Any

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import ThreadpoolController

from hme_cli import __version__
from hme_cli.errors import HmeError
from hme_cli.execution.compiling import ensure_compiled
from hme_cli.execution.cores import available_cores
from hme_cli.execution.tasks import Task
from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Outcome

Notify = Callable[[str], None]
Finished = list[tuple[str, Outcome]]


class WorkerLost(Exception):
    """The tasks that have not come back must be handed out again."""


class Workers:
    """This process alone. Nothing starts until there is a task that the journal lacks."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def start(self, notify: Notify) -> int:
        """Get ready if need be, and return how many tasks can run at once."""
        ensure_compiled(notify)
        return 1

    def map(self, batches: Iterable[list[Task]]) -> Generator[Finished, None, None]:
        return (_perform(self.problem, batch) for batch in batches)

    def close(self) -> None:
        pass


class Pool(Workers):
    """Local processes. joblib maps a large table into all of them, rather than copy it."""

    least_dispatched = 0  # batches handed out at once, however few the workers

    def __init__(self, problem: Problem, jobs: int) -> None:
        super().__init__(problem)
        self.jobs = jobs
        self._parallel: Parallel | None = None
        self._resources = ExitStack()

    def start(self, notify: Notify) -> int:
        if self._parallel is None:
            with parallel_config(**self._backend(notify, self._resources)):
                parallel = Parallel(
                    self.jobs,
                    return_as="generator_unordered",
                    batch_size=1,
                    pre_dispatch=max(3 * self.jobs, self.least_dispatched),
                )
            self._parallel = self._resources.enter_context(parallel)
        return self.jobs

    def map(self, batches: Iterable[list[Task]]) -> Generator[Finished, None, None]:
        assert self._parallel
        # Sent as bytes, a fit's arrays arrive as plain writable ones, whatever the backend.
        parcels = (pickle.dumps(batch, protocol=4) for batch in batches)
        calls = (delayed(_perform_parcel)(self.problem, parcel, __version__) for parcel in parcels)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="joblib")  # about tasks that are cancelled
                with closing(self._parallel(calls)) as replies:
                    yield from map(pickle.loads, replies)
        except (BrokenProcessPool, WorkerLost) as error:
            self.close()
            raise WorkerLost(" ".join(str(error).split())[:200]) from error

    def close(self) -> None:
        self._parallel = None
        self._resources.close()

    def _backend(self, notify: Notify, resources: ExitStack) -> dict[str, Any]:
        """Prepare the workers, and return the arguments of `parallel_config`."""
        ensure_compiled(notify)
        return {
            "backend": "loky",
            "inner_max_num_threads": 1,
            "initializer": follow_parent,
            "initargs": (os.getpid(),),
        }


def make_workers(problem: Problem, jobs: int | None, scheduler: str | None = None) -> Workers:
    if scheduler:
        from hme_cli.execution.cluster import Cluster

        return Cluster(problem, scheduler)
    jobs = jobs or available_cores()
    return Pool(problem, jobs) if jobs > 1 else Workers(problem)


def follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent process, and exit if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _perform_parcel(problem: Problem, parcel: bytes, version: str) -> bytes:
    if version != __version__:  # one that joined a cluster after the search began
        raise HmeError(f"A worker has version {__version__} of hme, and this command {version}.")
    _prepare_worker()
    return pickle.dumps(_perform(problem, pickle.loads(parcel)), protocol=4)


@cache
def _prepare_worker() -> None:
    ensure_compiled(lambda _: None)
    import_module("hme_cli.inference.fit")
    _libraries().limit(limits=1)  # for good, as another thread may be at work when this one ends
    gc.freeze()  # joblib collects garbage every second, and Numba's objects are slow to go through


def _perform(problem: Problem, batch: list[Task]) -> Finished:
    with _libraries().limit(limits=1):
        return [(task.key, task.outcome(problem)) for task in batch]


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg.cython_blas  # noqa: F401  (the BLAS that compiled code calls)

    return ThreadpoolController()
