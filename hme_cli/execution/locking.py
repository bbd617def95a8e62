"""A lock between jobs, on one node or many, that never outlives its holder for long.

Where there is `flock`, the system lets go when the holder dies. Elsewhere, as on Windows or on
Lustre mounted with `noflock`, the lock is a lease: its holder keeps rewriting the file, and
whoever sees the file stand still for long enough takes over. No two clocks are compared.
"""

import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from hme_cli.system import try_flock

POLL_SECONDS = 0.05
RENEW_SECONDS = 1.0
LEASE_SECONDS = 15.0
SETTLE_SECONDS = 0.25  # longer than a rival takes from finding the lease free to claiming it


class Locked(Exception):
    """A living process holds the lock."""


@contextmanager
def lock(path: Path, patience: float = math.inf) -> Iterator[None]:
    """Hold the lock on `path`, having waited up to `patience` seconds for a living holder."""
    deadline = time.monotonic() + patience
    with path.open("ab") as file:
        try:
            while not try_flock(file.fileno()):
                if time.monotonic() > deadline:
                    raise Locked
                time.sleep(POLL_SECONDS)
        except NotImplementedError:
            pass
        else:
            yield
            return
    with _lease(path, deadline):
        yield


@contextmanager
def _lease(path: Path, deadline: float) -> Iterator[None]:
    name, released = os.urandom(16).hex().encode(), threading.Event()

    def holds() -> bool:
        return path.read_bytes().startswith(name)

    def write(renewal: int) -> None:
        with path.open("r+b") as file:  # in place, so that it is never seen empty
            file.write(b"%s %12d\n" % (name, renewal))

    def renew() -> None:
        for renewal in count(1):
            if released.wait(RENEW_SECONDS):
                return
            with suppress(OSError):
                if holds():
                    write(renewal)

    while not holds():  # of rivals who claim it together, the last to write wins
        _wait_until_free(path, deadline)
        write(0)
        time.sleep(SETTLE_SECONDS)
    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        released.set()
        renewer.join()
        with suppress(OSError):
            if holds():
                path.write_bytes(b"")


def _wait_until_free(path: Path, deadline: float) -> None:
    seen, since = path.read_bytes(), time.monotonic()
    while seen and time.monotonic() < since + LEASE_SECONDS:
        time.sleep(POLL_SECONDS)
        if (content := path.read_bytes()) != seen:
            seen, since = content, time.monotonic()
            if seen and since > deadline:
                raise Locked
