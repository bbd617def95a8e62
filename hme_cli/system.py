"""All that differs between operating systems, each with a fallback for those that lack it."""

import _thread
import errno
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

BROKEN_PIPE_STATUS = 141  # what a shell reports after SIGPIPE


def user_id() -> int | None:
    """None on Windows, where each user has a temporary folder of their own."""
    return os.getuid() if hasattr(os, "getuid") else None


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def can_fork() -> bool:
    """macOS has fork, but its libraries do not survive it."""
    return hasattr(os, "fork") and sys.platform == "linux"


def after_fork(action: Callable[[], None]) -> None:
    """Have each forked child of this process do that first."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


def allow_open_files(count: int) -> None:
    """Raise the usual limit of 1024 if need be, as far as that is allowed."""
    with suppress(ImportError, ValueError, OSError):
        from resource import RLIMIT_NOFILE, getrlimit, setrlimit

        soft, hard = getrlimit(RLIMIT_NOFILE)
        if 0 <= soft < count:
            setrlimit(RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))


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
