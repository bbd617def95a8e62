"""Who does the tasks: this process, joblib's workers, or a Dask cluster."""

import mmap
import os
import pickle
import time
from collections.abc import Generator, Iterable
from contextlib import ExitStack
from functools import lru_cache, partial
from multiprocessing import parent_process
from pathlib import Path
from typing import IO

from hme_cli import system
from hme_cli.execution import pool
from hme_cli.execution.cluster import DaskCluster
from hme_cli.execution.cores import available_cores
from hme_cli.execution.performing import Batch, Finished, Workers, perform
from hme_cli.execution.pool import WorkerLost
from hme_cli.inference.problem import Problem

__all__ = ["Batch", "Finished", "WorkerLost", "Workers", "make_workers"]

TINY_SECONDS = 1.5  # of work here, loading Numba included, before workers are worth starting
LARGE_TABLE = 1 << 20  # bytes; its job is never tiny, and no idle worker is left holding it

Address = tuple[str, bytes, int]  # a file, a name that is never reused, and where its arrays end


class LocalWorkers(Workers):
    """joblib's processes, once a job has proved to be more than tiny.

    They map the problem from a file with no name, which nothing can leave behind. Where the system
    has no such files, each is started with a copy.
    """

    def __init__(self, problem: Problem, jobs: int) -> None:
        super().__init__(problem, jobs)
        self._large = problem.data.x.nbytes > LARGE_TABLE
        self._seconds_left = 0 if self._large or os.getpid() in pool.lifelines else TINY_SECONDS
        self._address: Address | None = None
        self._held = ExitStack()

    def map(self, batches: Iterable[Batch]) -> Generator[Finished, None, None]:
        batches = iter(batches)
        while self._seconds_left > 0 and (batch := next(batches, None)) is not None:
            began = time.thread_time()
            finished = perform(batch, self.problem)
            self._seconds_left -= time.thread_time() - began
            yield finished
        if rest := list(batches):
            if not self._address and system.has_nameless_files():
                file, path = self._held.enter_context(system.nameless_file())
                self._address = path, os.urandom(16), _write(self.problem, file)
            keepsake = None if self._address else self.problem
            work = (partial(_perform, self._address, batch) for batch in rest)
            calls = pool.Calls(work, self.jobs, keepsake)
            # A child of `multiprocessing` could not exit while it had idle workers.
            self._held.callback(calls.close, dismiss=self._large or bool(parent_process()))
            with calls:
                yield from calls.results()

    def close(self) -> None:
        super().close()
        self._address = None
        self._held.close()


def make_workers(problem: Problem, jobs: int | None, scheduler: str | None = None) -> Workers:
    if scheduler:
        return DaskCluster(problem, scheduler)
    jobs = jobs or available_cores()
    return LocalWorkers(problem, jobs) if jobs > 1 and pool.possible() else Workers(problem)


def _write(problem: Problem, file: IO[bytes]) -> int:
    """Its arrays, aligned, and then the rest with their places. Returns where that begins."""
    places = []

    def write_array(buffer: pickle.PickleBuffer) -> None:
        first = file.seek(-file.tell() % 64, os.SEEK_CUR)
        places.append(slice(first, first + file.write(buffer.raw())))

    rest = pickle.dumps(problem, protocol=5, buffer_callback=write_array)
    end = file.tell()
    pickle.dump((rest, places), file)
    file.flush()
    return end


@lru_cache(maxsize=1)
def _read(address: Address) -> Problem:
    path, _, end = address
    with Path(path).open("rb") as file:
        memory = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    rest, places = pickle.loads(memory[end:])
    return pickle.loads(rest, buffers=[memory[place] for place in places])


def _perform(address: Address | None, batch: Batch) -> Finished:
    return perform(batch, _read(address) if address else pool.keepsakes[0])
