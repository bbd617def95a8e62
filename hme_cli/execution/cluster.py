"""Doing the tasks on a Dask cluster.

Each worker keeps the problem outside Dask's store. Dask's memory manager would drop the copies of
a scattered one, and then send it again and again.
"""

import hashlib
import logging
import os
import pickle
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import islice
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from hme_cli.errors import HmeError, InputError
from hme_cli.execution.compiling import Part, ensure_compiled, parts_for
from hme_cli.execution.performing import Batch, Finished, Notify, Workers, blas_libraries, perform
from hme_cli.execution.pool import WorkerLost, attempt, opened, receive
from hme_cli.inference.problem import Problem

CONNECT_SECONDS = 5
WORKER_SECONDS = 120  # how long to wait for a first worker, which may be queued behind other jobs
LEAST_QUEUED = 512  # batches; the search begins with the first worker, and the rest join later
PROBLEMS_HELD = 4  # by one worker. A command that was killed leaves its own behind.

_held: dict[str, Problem] = {}  # in a worker, by name


class DaskCluster(Workers):
    def __init__(self, problem: Problem, address: str) -> None:
        super().__init__(problem)
        self.address = address
        self._name, self._supplies, self._unanswered = os.urandom(16).hex(), 0, 0
        self._client: Any = None

    def map(self, batches: Iterable[Batch]) -> Generator[Finished, None, None]:
        import asyncio  # slow to load, and only a cluster needs it

        calls = (pickle.dumps(partial(perform, batch), protocol=4) for batch in batches)
        done: SimpleQueue[Any] = SimpleQueue()
        loop = self._client.loop.asyncio_loop
        awaited = {}  # each future's call, and the count of supplies when it was sent

        def submit(calls: Iterable[bytes]) -> None:
            for call in calls:
                sent = self._client.submit(_answer, self._name, call, pure=False)
                future = asyncio.run_coroutine_threadsafe(_fetch(sent), loop)
                awaited[future] = call, self._supplies
                self._unanswered += 1
                future.add_done_callback(done.put)

        with _link_may_fail():
            submit(islice(calls, max(3 * self._count, LEAST_QUEUED)))
        while awaited:
            if (future := receive(done)) is None:
                continue
            # Dask itself redoes a lost worker's tasks. It gives up if the scheduler goes too.
            with _link_may_fail():
                (call, supplies), reply = awaited.pop(future), future.result()
                self._unanswered -= 1
                if reply is None and supplies == self._supplies:
                    self._supply()
                submit(islice(calls, 1) if reply else [call])
            if reply:
                yield opened(reply)

    def close(self) -> None:
        super().close()
        client, busy, self._client, self._unanswered = self._client, self._unanswered, None, 0
        if client:
            if not busy and client.status == "running":
                with suppress(Exception):
                    client.run(_forget, self._name, on_error="ignore")
            client.close(timeout=2)

    def _start(self, notify: Notify) -> int:
        self._client = client = self._connect()
        with _link_may_fail():
            if not client.nthreads():
                notify(f"Waiting for a worker to join {self.address}.")
                with suppress(TimeoutError):
                    client.wait_for_workers(1, timeout=WORKER_SECONDS)
            if not (threads := list(client.nthreads().values())):
                raise HmeError(f"No worker joined {self.address} in {WORKER_SECONDS} s.")
            self._supply()
        notify(f"Using {sum(threads)} threads of {len(threads)} workers at {self.address}.")
        return sum(threads)

    def _supply(self) -> None:
        """Send the problem to each worker that lacks it."""
        holding = self._client.run(_holds, self._name, workers=_check_sources(self._client))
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


async def _fetch(sent: Any) -> bytes | None:
    """Dask's own executor never answers if the link breaks while a result is on its way."""
    with _link_may_fail():
        return await sent


def _check_sources(client: Any) -> list[str]:
    """Returns the workers' addresses."""

    def installed() -> str:  # local, so that it travels by value to a worker with another hme
        try:
            import hme_cli
        except ImportError:
            return "no hme installed"
        paths = Path(hme_cli.__path__[0]).rglob("*.py")
        digest = hashlib.sha256(repr(sorted(path.read_text("utf-8") for path in paths)).encode())
        found = f"hme {hme_cli.__version__} (source {digest.hexdigest()[:12]})"
        return vars(hme_cli).setdefault("_installed", found)  # an upgrade leaves it loaded

    ours, theirs = installed(), client.run(installed)
    for worker, found in theirs.items():
        if found != ours:
            raise HmeError(
                f"The worker {worker} has {found}, and this command is {ours}. "
                "Install the same code everywhere, and start the workers again."
            )
    return list(theirs)


# The rest runs in the workers.


def _holds(name: str) -> bool:
    return name in _held


def _hold(name: str, problem: bytes) -> None:
    _held[name] = pickle.loads(problem)
    for oldest in list(_held)[:-PROBLEMS_HELD]:
        _forget(oldest)


def _forget(name: str) -> None:
    _held.pop(name, None)


def _answer(name: str, call: bytes) -> bytes | None:
    """None if this worker lacks the problem."""
    if (problem := _held.get(name)) is None:
        return None
    _prepare(*parts_for(problem))
    return attempt(call, problem)


@cache
def _prepare(*parts: Part) -> None:
    ensure_compiled(lambda _: None, parts, here=True)
    blas_libraries().limit(limits=1)  # for good, as another thread may be at work when one ends
