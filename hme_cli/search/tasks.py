"""The piece of work that a race hands out. Loads no compiled code."""

from dataclasses import dataclass

from hme_cli.execution.tasks import Task, digest
from hme_cli.inference.problem import Problem, Variant
from hme_cli.inference.state import Fit, Outcome
from hme_cli.model.topology import Topology
from hme_cli.search.starts import Start


@dataclass(frozen=True)
class Climb(Task):
    """Take one start to the last of its stops."""

    start: Start
    rows: int
    sampled: bool  # whether those are fewer than all. The bound is for them alone
    stops: tuple[int, ...]  # iterations, counted from the first
    work: int  # of one iteration
    paused: Fit | None = None  # at the stop before; without it, the climb begins again

    @property
    def key(self) -> str:
        """An unraced random start's has the released form, which an older journal may hold."""
        _, tree, number, seed, source, move, limits, by_targets = self.start
        legs = [(self.rows, until) for until in self.stops]
        origin = (source.key, move, limits) if source else by_targets or None
        return digest("start", str(tree), number, seed, legs, origin, *["sample"] * self.sampled)

    @property
    def cost(self) -> int:
        before = self.stops[-2] if self.stops[1:] else 0
        return self.work * min(self.stops[-1] - before + 8, 100)

    @property
    def variant(self) -> Variant:
        return self.start.variant

    @property
    def tree(self) -> Topology:
        return self.start.tree

    @property
    def repeatable(self) -> bool:
        return True

    def perform(self, problem: Problem) -> Outcome:
        from hme_cli.search.fitting import climb

        return climb(problem, self.start, self.rows, self.stops, self.paused)
