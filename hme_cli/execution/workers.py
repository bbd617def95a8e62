"""Who does the tasks: this process, joblib's workers, or a Dask cluster."""

import os
import time
from collections.abc import Generator, Iterable
from contextlib import ExitStack
from functools import lru_cache, partial
from multiprocessing import parent_process

from hme_cli import sharing
from hme_cli.execution import pool
from hme_cli.execution.cluster import DaskCluster
from hme_cli.execution.cores import available_cores
from hme_cli.execution.performing import Batch, Finished, Workers, blas_libraries, perform
from hme_cli.execution.pool import WorkerLost
from hme_cli.inference.problem import Problem

__all__ = ["Batch", "Finished", "WorkerLost", "Workers", "blas_libraries", "make_workers"]

TINY_SECONDS = 1.5  # of work here, loading Numba included, before workers are worth starting
LARGE_TABLE = 1 << 20  # bytes; its job is never tiny, and no idle worker is left holding it

_mapped = lru_cache(maxsize=1)(sharing.load)  # in a worker


class LocalWorkers(Workers):
    """joblib's processes, once a job has proved to be more than tiny.

    They share the problem's memory. Where the system cannot do that, each is started with a copy.
    """

    def __init__(self, problem: Problem, jobs: int) -> None:
        super().__init__(problem, jobs)
        self._large = problem.data.x.nbytes > LARGE_TABLE
        self._seconds_left = 0 if self._large or os.getpid() in pool.lifelines else TINY_SECONDS
        self._address = sharing.publish(problem, owner=self)
        if self._address and self._large:  # the same rows, so that this process frees its copy
            vars(problem)["data"] = sharing.load(self._address).data
        self._held = ExitStack()

    def map(self, batches: Iterable[Batch]) -> Generator[Finished, None, None]:
        batches = iter(batches)
        while self._seconds_left > 0 and (batch := next(batches, None)) is not None:
            began = time.thread_time()
            finished = perform(batch, self.problem)
            self._seconds_left -= time.thread_time() - began
            yield finished
        if work := [partial(_perform, self._address, batch) for batch in batches]:
            calls = pool.Calls(work, self.jobs, None if self._address else self.problem)
            # A child of `multiprocessing` could not exit while it had idle workers.
            self._held.callback(calls.close, dismiss=self._large or bool(parent_process()))
            with calls:
                yield from calls.results()

    def close(self) -> None:
        super().close()
        self._held.close()


def make_workers(problem: Problem, jobs: int | None, scheduler: str | None = None) -> Workers:
    if scheduler:
        return DaskCluster(problem, scheduler)
    jobs = jobs or available_cores()
    return LocalWorkers(problem, jobs) if jobs > 1 and pool.possible() else Workers(problem)


def _perform(address: sharing.Address | None, batch: Batch) -> Finished:
    return perform(batch, _mapped(address) if address else pool.keepsakes[0])
