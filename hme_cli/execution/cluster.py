"""Doing the tasks on a Dask cluster.

Each worker keeps the problem outside Dask's store. Dask's memory manager would drop the copies of
a scattered one, and then send it again and again.
"""

import logging
import os
import pickle
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from hme_cli import __version__
from hme_cli.errors import HmeError, InputError
from hme_cli.execution.compiling import ensure_compiled
from hme_cli.execution.processes import Replies, WorkerLost
from hme_cli.execution.workers import Notify, RemoteWorkers, answer, blas_libraries
from hme_cli.inference.problem import Problem

CONNECT_SECONDS = 5
WORKER_SECONDS = 120  # how long to wait for a first worker, which may be queued behind other jobs
PROBLEMS_HELD = 4  # by one worker. A command that was killed leaves its own behind.

_held: dict[str, Problem] = {}  # in a worker, by name


class _Unsupplied(Exception):
    """A worker lacked the problem. Holds the parcel, and the count of supplies when it was sent."""


class DaskCluster(RemoteWorkers):
    least_queued = 512  # the search begins with the first worker, and the rest join later

    def __init__(self, problem: Problem, address: str) -> None:
        super().__init__(problem)
        self.address = address
        self._name, self._supplies = os.urandom(16).hex(), 0
        self._client: Any = None

    def _start(self, notify: Notify) -> int:
        self._client = client = self._connect()
        with _link_may_fail():
            if not client.nthreads():
                notify(f"Waiting for a worker to join {self.address}.")
                try:
                    client.wait_for_workers(1, timeout=WORKER_SECONDS)
                except TimeoutError:
                    raise HmeError(
                        f"No worker joined {self.address} in {WORKER_SECONDS} s."
                    ) from None
            threads = client.nthreads()
            self._executor = client.get_executor(pure=False)
        self._supply()
        notify(
            f"Using {sum(threads.values())} threads of {len(threads)} workers at {self.address}."
        )
        return max(1, sum(threads.values()))

    def _submit(self, parcel: bytes, replies: Replies) -> None:
        supplies = self._supplies

        def pass_on(future: Future[bytes | None]) -> None:
            # Dask itself redoes a lost worker's tasks. It gives up if the scheduler goes too.
            if future.cancelled():
                replies.put(WorkerLost("the scheduler dropped a task"))
            elif error := future.exception():
                replies.put(WorkerLost(f"{type(error).__name__}: {error}"))
            else:
                replies.put(future.result() or _Unsupplied(parcel, supplies))

        with _link_may_fail():
            future = self._executor.submit(_answer, self._name, parcel)
        future.add_done_callback(pass_on)

    def _receive(self, replies: Replies) -> bytes:
        while True:
            try:
                return super()._receive(replies)
            except _Unsupplied as missing:
                parcel, supplies = missing.args
                if supplies == self._supplies:
                    self._supply()
                self._submit(parcel, replies)

    def _release(self, busy: bool) -> None:
        client, self._client = self._client, None
        if client:
            if not busy and client.status == "running":
                with suppress(WorkerLost), _link_may_fail():
                    client.run(_forget, self._name, on_error="ignore")
            client.close(timeout=2)

    def _supply(self) -> None:
        """Send the problem to each worker that lacks it."""
        with _link_may_fail():
            checked = _check_versions(self._client)
            holding = self._client.run(_holds, self._name, workers=checked)
            if lacking := [worker for worker, holds in holding.items() if not holds]:
                problem = pickle.dumps(self.problem, protocol=4)
                self._client.run(_hold, self._name, problem, workers=lacking)
        self._supplies += 1

    def _connect(self) -> Any:
        try:
            from distributed import Client
        except ImportError:
            raise HmeError("--scheduler needs Dask. Install hme with its `dask` extra.") from None
        for name in ("distributed", "distributed.client"):  # they log tracebacks of lost links
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            return Client(self.address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, TimeoutError) as error:
            raise HmeError(
                f"Cannot reach a Dask scheduler at {self.address}. Check the address, and that "
                "`dask scheduler` is running there. Any finished work is kept."
            ) from error
        except (ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler {self.address} is not an address like tcp://host:8786: {error}"
            ) from error


@contextmanager
def _link_may_fail() -> Iterator[None]:
    """Dask reports a broken link by errors of many kinds."""
    try:
        yield
    except (HmeError, MemoryError):
        raise
    except Exception as error:
        raise WorkerLost(f"{type(error).__name__}: {error}") from error


def _check_versions(client: Any) -> list[str]:
    """Returns the workers' addresses."""

    def version() -> str | None:  # local, so that it travels by value to a worker without hme
        try:
            import hme_cli
        except ImportError:
            return None
        return hme_cli.__version__

    versions = client.run(version)
    for worker, found in versions.items():
        if found != __version__:
            has = f"version {found} of hme" if found else "no hme installed"
            raise HmeError(
                f"The worker {worker} has {has}, and this command is version {__version__}. "
                "Install the same version everywhere."
            )
    return list(versions)


# The rest runs in the workers.


def _holds(name: str) -> bool:
    return name in _held


def _hold(name: str, problem: bytes) -> None:
    _held[name] = pickle.loads(problem)
    for oldest in list(_held)[:-PROBLEMS_HELD]:
        _forget(oldest)


def _forget(name: str) -> None:
    _held.pop(name, None)


def _answer(name: str, parcel: bytes) -> bytes | None:
    problem = _held.get(name)
    if problem is None:
        return None
    _prepare()
    return answer(problem, parcel)


@cache
def _prepare() -> None:
    ensure_compiled(lambda _: None)
    blas_libraries().limit(limits=1)  # for good, as another thread may be at work when one ends
