"""What a child process runs: `compile PART`, or `work` and the descriptors of its pipes."""

import gc
import os
import sys
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, NoReturn

from hme_cli.execution.compiling import is_compiled
from hme_cli.execution.processes import Channel


def compile_part(part: str) -> None:
    _listen(Channel(_take_over(0, "rb"), sys.stdout.buffer), [])
    from hme_cli.execution import warm_up

    warm_up.compile_part(part)


def work(channels: list[Channel]) -> NoReturn:
    """Receive a problem, fork a worker for each further channel, and answer parcels of tasks."""
    from hme_cli.execution.workers import answer

    loaded = is_compiled() and _load()
    try:
        problem = channels[0].receive()  # which is sent once the code is compiled
    except EOFError:
        os._exit(0)
    if not loaded:
        _load()
    gc.freeze()  # Numba's objects are slow to go through, and doing so would unshare their memory
    gc.enable()

    mine, forks = channels[0], []
    for channel in channels[1:]:
        forks.append(os.fork())
        if forks[-1] == 0:
            mine, forks = channel, []
            break
    for channel in set(channels) - {mine}:
        channel.close()

    messages = _listen(mine, forks)
    while True:
        message = messages.get()
        if isinstance(message, bytes):
            with suppress(OSError):
                mine.send(answer(problem, message))
        else:
            problem = message


def _load() -> bool:
    """A failure is left for a task to meet, which can report it."""
    with suppress(Exception):
        from hme_cli.execution import warm_up

        warm_up.load()
    return True


def _listen(channel: Channel, forks: list[int]) -> SimpleQueue[Any]:
    """Receive in the background. Exit once the parent hangs up or dies, even in mid-task."""
    messages: SimpleQueue[Any] = SimpleQueue()

    def receive() -> None:
        try:
            while True:
                messages.put(channel.receive())
        except EOFError:
            for fork in forks:  # so that their time is counted in the job's
                os.waitpid(fork, 0)
        finally:
            os._exit(1)

    threading.Thread(target=receive, daemon=True).start()
    return messages


def _take_over(descriptor: int, mode: str) -> IO[bytes]:
    """Standard input or output, which nothing else can use from now on."""
    stream = os.fdopen(os.dup(descriptor), mode)
    os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    return stream


def main(role: str, *arguments: str) -> None:
    if role == "compile":
        compile_part(*arguments)
        sys.stdout.flush()
        os._exit(0)  # taking Numba apart would only cost time
    gc.disable()
    ends = [int(argument) for argument in arguments]
    channels = list(map(Channel.on, ends[::2], ends[1::2]))
    work(channels or [Channel(_take_over(0, "rb"), _take_over(1, "wb"))])


if __name__ == "__main__":
    main(*sys.argv[1:])
