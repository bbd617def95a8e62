"""How a search is going: a bar on a terminal, and an occasional plain line in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from hme_cli.execution.runner import Watcher
from hme_cli.inference.state import Outcome
from hme_cli.messages import printable, say


@contextmanager
def watching(quiet: bool) -> Iterator[Watcher]:
    if quiet:
        yield Watcher()
    elif sys.stderr.isatty():
        bar = _Bar()
        with bar.display:
            yield bar
    else:
        yield _Lines()


class _Lines(Watcher):
    """The lines come ever more rarely, so that a long job's log stays short."""

    def __init__(self) -> None:
        self._began, self._due = time.monotonic(), 5.0

    def stage(self, name: str, steps: int | None) -> None:
        self._name, self._steps, self._done = name, steps, 0

    def step(self, leader: Outcome | None = None) -> None:
        self._done += 1
        elapsed = time.monotonic() - self._began
        if elapsed >= self._due:
            self._due = elapsed + min(elapsed, 600)
            share = f" {self._done / self._steps:.0%} done" if self._steps else ""
            say(f"{self._name}:{share} after {elapsed:.0f} s. {_describe(leader)}".rstrip())

    def note(self, text: str) -> None:
        say(text)


class _Bar(Watcher):
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        self.display = progress.Progress(
            "{task.description}",
            progress.BarColumn(bar_width=20),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            "{task.fields[leader]}",
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
        )

    def stage(self, name: str, steps: int | None) -> None:
        for task in self.display.task_ids:
            self.display.remove_task(task)
        self._task = self.display.add_task(name, total=steps, leader="")

    def step(self, leader: Outcome | None = None) -> None:
        self.display.update(self._task, advance=1, leader=_describe(leader))

    def note(self, text: str) -> None:
        self.display.console.print(printable(text), markup=False, highlight=False, emoji=False)


def _describe(leader: Outcome | None) -> str:
    if leader is None:
        return ""
    experts = leader.topology.experts
    return f"Best so far: {leader.bound:.1f}, {experts} expert{'s' * (experts > 1)}"
