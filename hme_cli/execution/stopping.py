"""Stopping early, on a signal or at a time limit, but only where nothing is half done."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from traceback import walk_stack
from types import FrameType

from hme_cli import system


class Stopped(BaseException):
    """Like KeyboardInterrupt, this passes through handlers of ordinary errors."""

    def __init__(self, cause: signal.Signals | None = None) -> None:
        """With no `cause`, it was the time limit."""
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return "the time limit" if self.cause is None else self.cause.name


class Stopper:
    """Holds a signal back until the program is somewhere `interruptible`."""

    def __init__(self) -> None:
        self.pending: Stopped | None = None
        self._open = False

    @contextmanager
    def listening(self, seconds: float | None) -> Iterator[None]:
        """Take over the signals that ask a job to end, and stop after `seconds`."""
        with ExitStack() as stack:
            for cause in system.stop_signals():
                stack.enter_context(system.handling(cause, partial(self._receive, cause)))
            if seconds is not None:
                stack.enter_context(system.alarm(seconds, partial(self._receive, None)))
            yield

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        self._open = True
        try:
            if self.pending:
                raise self.pending
            yield
        except Exception as error:
            if self.pending:  # an extension module has wrapped it, or the signal broke a worker
                raise self.pending from error
            raise
        finally:
            self._open = False

    def _receive(self, cause: signal.Signals | None, _: int, frame: FrameType | None) -> None:
        self.pending = self.pending or Stopped(cause)
        if self._open and _inside_numba(frame):
            sys.setprofile(self._watch_calls)
        else:
            self._interrupt()

    def _watch_calls(self, frame: FrameType, event: str, _: object) -> None:
        """Interrupt the first call that is made once Numba has returned."""
        if event == "call" and frame.f_globals is not globals() and not _inside_numba(frame):
            sys.setprofile(None)
            self._interrupt()

    def _interrupt(self) -> None:
        if self._open and self.pending:
            self._open = False  # a second signal must not break the clearing up
            raise self.pending


def _inside_numba(frame: FrameType | None) -> bool:
    """Compiled code calls back into Numba to build its results, and expects no exception there."""
    modules = (caller.f_globals.get("__name__", "") for caller, _ in walk_stack(frame))
    return any(module.startswith(("numba.", "llvmlite.")) for module in modules)
