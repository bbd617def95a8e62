"""How a search is going: a bar on a terminal, and an occasional plain line in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from hme_cli.execution.runner import Watcher
from hme_cli.inference.state import Outcome
from hme_cli.messages import printable, say
from hme_cli.search.plan import duration

RECALL_SECONDS = 0.002  # no step that is really worked on is quicker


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


class _Stage:
    def __init__(self, steps: int | None) -> None:
        self.steps, self.done, self._began = steps, 0, time.monotonic()
        self._recalled = 0  # steps that came at once, from the journal

    @property
    def left(self) -> str:
        """The time that the other steps will take at the pace so far, once that is known."""
        elapsed = time.monotonic() - self._began
        timed = self.done - self._recalled
        if not self.steps or elapsed < 2 or timed < self.steps / 100:
            return ""
        return f"about {duration(elapsed * (self.steps - self.done) / timed)} left"

    def step(self) -> None:
        self.done += 1
        if time.monotonic() - self._began < RECALL_SECONDS * self.done:
            self._recalled = self.done


class _Lines(Watcher):
    """The lines come ever more rarely, so that a long job's log stays short."""

    def __init__(self) -> None:
        self._began, self._due = time.monotonic(), 5.0

    def stage(self, name: str, steps: int | None) -> None:
        self._name, self._stage = name, _Stage(steps)

    def step(self, leader: Outcome | None = None) -> None:
        self._stage.step()
        elapsed = time.monotonic() - self._began
        if elapsed >= self._due:
            self._due = elapsed + min(elapsed, 600)
            stage = self._stage
            share = f" {stage.done / stage.steps:.0%} done" if stage.steps else ""
            left = f", {stage.left}" if stage.left else ""
            say(f"{self._name}:{share} after {elapsed:.0f} s{left}. {_describe(leader)}".rstrip())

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
            "{task.fields[left]}",
            "{task.fields[leader]}",
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
        )

    def stage(self, name: str, steps: int | None) -> None:
        for task in self.display.task_ids:
            self.display.remove_task(task)
        self._task = self.display.add_task(name, total=steps, left="", leader="")
        self._stage = _Stage(steps)

    def step(self, leader: Outcome | None = None) -> None:
        self._stage.step()
        self.display.update(self._task, advance=1, left=self._stage.left, leader=_describe(leader))

    def note(self, text: str) -> None:
        self.display.console.print(printable(text), markup=False, highlight=False, emoji=False)


def _describe(leader: Outcome | None) -> str:
    if leader is None:
        return ""
    experts = leader.topology.experts
    estimate = " (estimate)" if leader.fit and leader.fit.posterior.blend is not None else ""
    return f"Best so far: {leader.bound:.1f}{estimate}, {experts} expert{'s' * (experts > 1)}"
