"""All that differs between operating systems, each with a fallback for those that lack it."""

import _thread
import errno
import os
import signal
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

BROKEN_PIPE_STATUS = 141  # what a shell reports after SIGPIPE


def user_id() -> int | None:
    """None on Windows, where each user has a temporary folder of their own."""
    return os.getuid() if hasattr(os, "getuid") else None


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def start_process(command: list[str], **options: Any) -> subprocess.Popen[bytes]:
    """Start a child that leaves Ctrl-C to its parent, from its first instruction."""
    if not hasattr(signal, "pthread_sigmask"):
        flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        return subprocess.Popen(command, creationflags=flags, **options)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # a child inherits it
    try:
        return subprocess.Popen(command, **options)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def shield_children() -> None:
    """Have the processes that this thread starts leave requests to stop to their parent."""
    if hasattr(signal, "pthread_sigmask"):
        from multiprocessing import resource_tracker

        signal.pthread_sigmask(signal.SIG_BLOCK, stop_signals())
        resource_tracker.ensure_running()  # which loky would start, and which unblocks them
        signal.pthread_sigmask(signal.SIG_BLOCK, stop_signals())


def ignore_interrupts() -> None:
    """For a child, where `shield_children` can do nothing."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def stop_signals() -> list[signal.Signals]:
    """Those that ask a job to end."""
    causes = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        causes.append(signal.SIGHUP)
    return causes


@contextmanager
def handling(cause: signal.Signals, handler: Callable[..., None]) -> Iterator[None]:
    previous = signal.signal(cause, handler)
    try:
        yield
    finally:
        signal.signal(cause, previous)


@contextmanager
def alarm(seconds: float, handler: Callable[..., None]) -> Iterator[None]:
    """After that long, call `handler` in the main thread, as if for a signal."""
    seconds = min(max(seconds, 1e-3), threading.TIMEOUT_MAX, 1e8)
    with ExitStack() as stack:
        if hasattr(signal, "setitimer"):
            stack.enter_context(handling(signal.SIGALRM, handler))
            stack.callback(signal.setitimer, signal.ITIMER_REAL, 0)
            signal.setitimer(signal.ITIMER_REAL, seconds)
        else:  # borrow a signal that every system has, and that nobody sends to ask for a stop
            stack.enter_context(handling(signal.SIGABRT, handler))
            timer = threading.Timer(seconds, _thread.interrupt_main, [signal.SIGABRT])
            stack.callback(timer.cancel)
            timer.start()
        yield


def try_flock(descriptor: int) -> bool:
    """Lock an open file until it is closed, unless another holds it.

    Raises NotImplementedError if the system, or just this file system, has no such locks.
    """
    try:
        from fcntl import LOCK_EX, LOCK_NB, flock

        flock(descriptor, LOCK_EX | LOCK_NB)
    except ImportError as error:
        raise NotImplementedError from error
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
        raise NotImplementedError from error
    return True
