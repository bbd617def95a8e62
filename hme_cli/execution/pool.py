"""Calls to joblib's worker processes, which it keeps from one call to the next.

Two things are added. Results arrive without the delay of joblib's polling. And the workers end
quietly when they are dismissed, or when this process ends, however that comes about.
"""

import gc
import math
import multiprocessing
import os
import pickle
import tempfile
import threading
import traceback
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from multiprocessing.connection import wait
from queue import Empty, SimpleQueue
from typing import Any, Self

from joblib import Parallel, delayed
from joblib.externals.loky import process_executor
from joblib.parallel import LokyBackend

from hme_cli import system

WAKE_SECONDS = 0.2  # on Windows, a signal does not end a wait

# The pipe that the present workers watch, by our process id, so that a fork starts its own.
lifelines: dict[int, tuple[Any, Any]] = {}
keepsakes: list[Any] = []  # in a worker: what it was started with

# Neither is a fault: workers have no children to find, and the only job is the one that woke them.
warnings.filterwarnings("ignore", "Failed to kill subprocesses|Trying to resize", module="joblib")


class WorkerLost(Exception):
    """The tasks that have not come back must be handed out again."""


class Calls(LokyBackend):
    """Made while this is entered, from a thread where no signal can interrupt joblib halfway."""

    def __init__(self, calls: Iterable[Callable[[], Any]], jobs: int, keepsake: Any = None) -> None:
        super().__init__(nesting_level=0, inner_max_num_threads=1)
        parcels = [pickle.dumps(call, protocol=4) for call in calls]  # arrays stay writable
        self._count, self._bell = len(parcels), threading.Semaphore(0)
        self._replies: SimpleQueue[bytes | Exception] = SimpleQueue()
        self._executor: Any = None
        self._lifeline = lifelines.setdefault(os.getpid(), multiprocessing.Pipe(duplex=False))
        self._thread = threading.Thread(target=self._run, args=(parcels, jobs, keepsake))

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def results(self) -> Generator[Any, None, None]:
        """In any order."""
        while self._count:
            if (reply := receive(self._replies)) is None and not self._any_dead():
                continue
            if reply is None or isinstance(reply, BrokenExecutor):
                raise WorkerLost("a process ended in the middle of its work") from reply
            result = opened(reply)
            self._count -= 1
            yield result

    def close(self, dismiss: bool = False) -> None:
        """Workers with unread results are dismissed in any case.

        They are told to die, which loky takes calmly. Its own way to end them races with its work.
        """
        if (dismiss or self._count) and lifelines.get(os.getpid()) is self._lifeline:
            lifelines.pop(os.getpid())[1].send(None)
        while self._thread.is_alive():
            self._thread.join(WAKE_SECONDS)
            if self._thread.is_alive() and self._any_dead():
                with suppress(AttributeError):  # loky would wait for ever for the rest of a reply
                    self._executor._result_queue._writer.close()

    def submit(self, func: Any, callback: Any = None) -> Any:
        """joblib's hook. The bell rings once it holds the result, so that it never has to poll."""
        self._executor, future = self._workers, super().submit(func, callback)
        future.add_done_callback(lambda _: self._bell.release())
        return future

    def _run(self, parcels: list[bytes], jobs: int, keepsake: Any) -> None:
        try:
            system.shield_children()
            outputs = Parallel(
                jobs,
                backend=self,
                return_as="generator_unordered",
                pre_dispatch="all",
                batch_size=1,
                max_nbytes=None,  # or it would put arrays in files, which outlive SIGKILL
                temp_folder=tempfile.gettempdir(),  # or each call makes an empty one in /dev/shm
                initializer=_begin,
                initargs=(self._lifeline[0], keepsake),
            )(delayed(attempt)(parcel) for parcel in parcels)
            for _ in parcels:
                self._bell.acquire()
                self._replies.put(next(outputs))
            next(outputs, None)
        except Exception as error:
            self._replies.put(error)

    def _any_dead(self) -> bool:
        processes = list(self._executor._processes.values()) if self._executor else []
        return bool(wait([process.sentinel for process in processes], 0))


def possible() -> bool:
    """A worker of `multiprocessing` or of Dask may have no children."""
    return not multiprocessing.current_process().daemon


def receive(queue: SimpleQueue[Any]) -> Any:
    """None if nothing comes soon."""
    with suppress(Empty):
        return queue.get(timeout=WAKE_SECONDS)


def opened(reply: bytes | Exception) -> Any:
    result = pickle.loads(reply) if isinstance(reply, bytes) else reply
    if isinstance(result, Exception):
        raise result
    return result


def attempt(call: bytes, *arguments: object) -> bytes:
    """In a worker: what the pickled function returns, or the error that it meets, pickled."""
    try:
        return pickle.dumps(pickle.loads(call)(*arguments), protocol=4)
    except Exception as error:
        stand_in = error
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:
            stand_in = RuntimeError(f"{type(error).__name__}: {error}")
        stand_in.add_note("In a worker:\n" + "".join(traceback.format_exception(error)))
        return pickle.dumps(stand_in)


def _begin(lifeline: Any, keepsake: Any) -> None:
    threading.Thread(target=lambda: os._exit(len(wait([lifeline]))), daemon=True).start()
    system.ignore_interrupts()
    keepsakes.append(keepsake)
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf  # loky would take a large table for a leak
    gc.set_threshold(50_000)  # Numba's objects are many, and slow to go through
    with suppress(Exception):  # a task will meet it too, and can report it
        import hme_cli.inference.fit  # noqa: F401
    gc.freeze()
