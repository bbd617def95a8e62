"""Stopping early, on a signal or at a time limit, but only where nothing is half done."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class Stopped(BaseException):
    """Like KeyboardInterrupt, this passes through handlers of ordinary errors."""

    def __init__(self, cause: signal.Signals) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return "the time limit" if self.cause == signal.SIGALRM else self.cause.name


class Stopper:
    """Holds a signal back until the program is somewhere `interruptible`."""

    def __init__(self) -> None:
        self.pending: Stopped | None = None
        self._open = False

    @contextmanager
    def listening(self, seconds: float | None) -> Iterator[None]:
        """Take over the signals that ask a job to end. The time limit arrives as SIGALRM."""
        causes = [signal.SIGINT, signal.SIGTERM, signal.SIGALRM]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
            causes.append(signal.SIGHUP)
        handlers = {cause: signal.signal(cause, self._receive) for cause in causes}
        if seconds is not None:
            signal.setitimer(signal.ITIMER_REAL, min(max(seconds, 1e-3), 1e9))
        try:
            yield
        finally:
            if seconds is not None:
                signal.setitimer(signal.ITIMER_REAL, 0)
            for cause, handler in handlers.items():
                signal.signal(cause, handler)

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        self._open = True
        try:
            if self.pending:
                raise self.pending
            yield
        finally:
            self._open = False

    def _receive(self, number: int, _: FrameType | None) -> None:
        self.pending = self.pending or Stopped(signal.Signals(number))
        if self._open:
            self._open = False  # a second signal must not break the clearing up
            raise self.pending
