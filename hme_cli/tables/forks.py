"""Keeps the reader working in a forked process, where polars would hang.

A fork inherits polars' pool of threads but not the threads, and polars cannot start them again. So
a fork leaves such work to a helper: a fresh interpreter, which ends when the fork does.
"""

import atexit
import os
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from hme_cli import system
from hme_cli.errors import HmeError

Result = TypeVar("Result")


class Helper:
    """A process that calls functions. They, their arguments and their results are pickled."""

    def __init__(self) -> None:
        (asked, asking), (answered, answering) = os.pipe(), os.pipe()
        self.requests, self.replies = os.fdopen(asking, "wb"), os.fdopen(answered, "rb")
        program = f"from {__name__} import serve; serve({asked}, {answering})"
        try:
            self.process = system.start_process(
                [sys.executable, "-P", "-c", program],
                pass_fds=(asked, answering),
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            )
        finally:
            os.close(asked)
            os.close(answering)

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        request = pickle.dumps((function, arguments))
        try:
            self.requests.write(request)
            self.requests.flush()
            result, failure = pickle.load(self.replies)
        except BaseException as error:
            self.close()  # or this reply could be taken for the next one
            if isinstance(error, OSError | EOFError | pickle.UnpicklingError):
                raise HmeError(
                    "The helper that reads tables for this forked process has ended, perhaps for "
                    "lack of memory. Try again, or start processes by 'spawn', which needs none."
                ) from error
            raise
        if failure:
            raise failure
        return result

    def close(self) -> None:
        self.process.terminate()
        self.replies.close()
        with suppress(OSError):
            self.requests.close()
        self.process.wait()


def serve(asked: int, answering: int) -> None:
    """The helper's side."""
    requests, replies = os.fdopen(asked, "rb"), os.fdopen(answering, "wb")
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), requests, replies:
        while True:
            function, arguments = pickle.load(requests)
            reply: tuple[Any, Exception | None]
            try:
                reply = function(*arguments), None
            except Exception as error:
                reply = None, error
            pickle.dump(reply, replies)
            replies.flush()


class _Fork:
    """What one forked process has. Those of its ancestors stay in `_FORKS`, unused."""

    def __init__(self) -> None:
        self.turn = threading.Lock()
        self.helper: Helper | None = None


_FIRST_PROCESS = os.getpid()
_FORKS: dict[int, _Fork] = {}


def is_forked() -> bool:
    return os.getpid() != _FIRST_PROCESS


def with_threads(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function that uses polars: here, or if this is a fork, in its lasting helper."""
    if not is_forked():
        return function(*arguments)
    fork = _FORKS.setdefault(os.getpid(), _Fork())
    with fork.turn:
        if fork.helper is None or fork.helper.process.poll() is not None:
            fork.helper = Helper()
        return fork.helper.call(function, *arguments)


@atexit.register
def _dismiss() -> None:
    if (fork := _FORKS.get(os.getpid())) and fork.helper:
        fork.helper.close()
