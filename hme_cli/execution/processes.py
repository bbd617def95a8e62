"""Child processes, and the pipes to them. Importing this loads nothing heavy.

A child exits as soon as its pipe closes, so none outlives its parent, however that ends. Children
run `child.py`, never the parent's `__main__`, and leave nothing in shared memory.
"""

from __future__ import annotations

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any, NamedTuple

from hme_cli import system

ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM")
}
EXIT_SECONDS = 5.0  # then a child is killed
IDLE_SECONDS = 300.0  # for which workers are kept for another search

Replies = SimpleQueue[bytes | BaseException]


class WorkerLost(Exception):
    """The tasks that have not come back must be handed out again."""


class Channel(NamedTuple):
    reader: IO[bytes]
    writer: IO[bytes]

    @staticmethod
    def on(reading: int, writing: int) -> Channel:
        return Channel(os.fdopen(reading, "rb"), os.fdopen(writing, "wb"))

    def send(self, message: object) -> None:
        pickle.dump(message, self.writer, protocol=4)  # with which every array arrives writable
        self.writer.flush()

    def receive(self) -> Any:
        try:
            return pickle.load(self.reader)
        except pickle.UnpicklingError as error:  # cut short
            raise EOFError from error

    def close(self) -> None:
        for stream in (self.writer, self.reader):
            with suppress(OSError):
                stream.close()


def start_child(*arguments: object, **options: Any) -> subprocess.Popen[bytes]:
    """It finds the modules that this process finds, and uses one BLAS thread."""
    paths = [str(Path(entry).absolute()) for entry in sys.path]
    paths.append(str(Path(__file__).parents[2]))
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(paths)}
    command = [sys.executable, "-P", "-m", "hme_cli.execution.child", *map(str, arguments)]
    return system.start_process(command, env=environment, **options)


class WorkerProcesses:
    """They begin at once to load the compiled code.

    Where it can, one process loads it and receives the problem, and then forks the others, which
    share its memory.
    """

    def __init__(self, count: int) -> None:
        self.count, self.used = count, False
        self._channels: list[Channel] = []
        self._parcels: SimpleQueue[tuple[bytes, Replies] | None] = SimpleQueue()
        system.allow_open_files(4 * count + 256)
        self._children = self._start_one() if system.can_fork() else self._start_each()
        for channel in self._channels:
            threading.Thread(target=self._relay, args=[channel], daemon=True).start()

    @property
    def alive(self) -> bool:
        return all(child.poll() is None for child in self._children)

    def hold(self, problem: object) -> None:
        """Give idle workers the problem that later parcels are about."""
        channels = self._channels if self.used else self._channels[: len(self._children)]
        self.used = True
        try:
            for channel in channels:
                channel.send(problem)
        except OSError as error:
            raise WorkerLost("one ended as it started") from error

    def submit(self, parcel: bytes, replies: Replies) -> None:
        """The first worker that is free takes it."""
        self._parcels.put((parcel, replies))

    def close(self) -> None:
        for child in () if self.used else self._children:
            child.terminate()  # it may be busy importing
        for channel in self._channels:
            self._parcels.put(None)
            with suppress(OSError):
                channel.writer.close()
        for child in self._children:
            try:
                child.wait(EXIT_SECONDS)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()

    def disown(self) -> None:
        """For a forked copy of their parent, whose pipes would keep them alive."""
        for channel in self._channels:
            channel.close()

    def _start_one(self) -> list[subprocess.Popen[bytes]]:
        theirs: list[int] = []
        try:
            for _ in range(self.count):
                (their_reading, writing), (reading, their_writing) = os.pipe(), os.pipe()
                self._channels.append(Channel.on(reading, writing))
                theirs += their_reading, their_writing
            return [start_child("work", *theirs, pass_fds=theirs, stdin=subprocess.DEVNULL)]
        finally:
            for descriptor in theirs:
                os.close(descriptor)

    def _start_each(self) -> list[subprocess.Popen[bytes]]:
        children = []
        for _ in range(self.count):
            child = start_child("work", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            assert child.stdout and child.stdin
            self._channels.append(Channel(child.stdout, child.stdin))
            children.append(child)
        return children

    def _relay(self, channel: Channel) -> None:
        """Keep one worker busy, whatever the main thread is doing."""
        with channel.reader:
            for parcel, replies in iter(self._parcels.get, None):
                try:
                    channel.send(parcel)
                    replies.put(channel.receive())
                except (OSError, EOFError, ValueError):  # the last, if the channel was closed
                    replies.put(WorkerLost("a process ended in the middle of its work"))
                except MemoryError as error:
                    replies.put(error)


class _Standby:
    """Idle workers: started ahead of a search, or left by one for the next."""

    def __init__(self) -> None:
        self._idle: list[tuple[WorkerProcesses, threading.Timer]] = []
        atexit.register(self.dismiss)
        system.after_fork(self._disown)

    def keep(self, processes: WorkerProcesses) -> None:
        self.dismiss()
        timer = threading.Timer(IDLE_SECONDS, self.dismiss)
        timer.daemon = True
        self._idle.append((processes, timer))
        timer.start()

    def take(self, count: int, *, unused: bool) -> WorkerProcesses:
        """The idle ones if they will do, or else new ones."""
        if processes := self._pop():
            if processes.count == count and processes.alive and not (unused and processes.used):
                return processes
            processes.close()
        return WorkerProcesses(count)

    def dismiss(self) -> None:
        while processes := self._pop():
            processes.close()

    @contextmanager
    def started(self, count: int) -> Iterator[None]:
        """Have workers get ready, in case a search wants them."""
        try:
            if count > 1:
                self.keep(WorkerProcesses(count))
            yield
        finally:
            self.dismiss()

    def _pop(self) -> WorkerProcesses | None:
        try:
            processes, timer = self._idle.pop()
        except IndexError:
            return None
        timer.cancel()
        return processes

    def _disown(self) -> None:
        while self._idle:
            self._idle.pop()[0].disown()


standby = _Standby()
