"""How long work should take, and how much of it is done. No result depends on either."""

from collections.abc import Sequence

from hme_cli.execution.runner import Watcher
from hme_cli.inference.cost import seconds_per_iteration
from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Outcome
from hme_cli.model.topology import Topology
from hme_cli.search.schedule import Schedule
from hme_cli.search.tasks import Leg

OVERHEAD = 7  # iterations' worth, to begin a leg and to score it
USUAL_ITERATIONS = 200  # until a fit converges
HOPEFUL = 0.4  # when trees race, the usual share of the starts that go on from a later leg
STEPS = 500


def leg_seconds(problem: Problem, topology: Topology, rows: int, iterations: float) -> float:
    return (iterations + OVERHEAD) * seconds_per_iteration(problem, topology.experts, rows)


def race_seconds(schedule: Schedule, topology: Topology, starts: int, legs: Sequence[Leg]) -> float:
    """The processor time that one tree's starts usually take in one race."""
    seconds, done, chance = 0.0, 0, 1.0
    for number, leg in enumerate(legs):
        chance *= HOPEFUL if schedule.trees_race and number > 1 else 1
        iterations = min(leg.until - done, USUAL_ITERATIONS)
        seconds += chance * starts * leg_seconds(schedule.problem, topology, leg.rows, iterations)
        starts, done = schedule.survivors(starts, leg), leg.until
    return seconds


def round_seconds(schedule: Schedule, trees: Sequence[Topology]) -> list[float]:
    """For each round and then for finishing, before it is known which trees will contend."""
    problem, seconds = schedule.problem, []
    for contenders, waves in schedule.rounds():
        share, restarts = contenders / len(trees), sum(map(len, waves))
        full = sum(
            race_seconds(schedule, tree, len(wave), schedule.legs(tree, warm=number > 0))
            for number, wave in enumerate(waves)
            for tree in trees
        )
        brief = sum(
            race_seconds(schedule, tree, restarts, schedule.legs(tree, warm=False, brief=True))
            for tree in trees
        )
        seconds.append(share * full + (1 - share) * brief)
    sampled = [tree for tree in trees if schedule.legs(tree, warm=True)[-1].rows < len(problem)]
    finished = sampled[-1:] if schedule.trees_race else sampled
    return [
        *seconds,
        sum(leg_seconds(problem, tree, len(problem), 0) for tree in sampled)
        + sum(leg_seconds(problem, tree, len(problem), USUAL_ITERATIONS) for tree in finished),
    ]


class Progress:
    """Gives a watcher steps that take about equal times, out of tasks that do not."""

    def __init__(self, watcher: Watcher, name: str) -> None:
        self._watcher, self._steps = watcher, 0
        self._spent = self._soon = self._later = 0.0
        watcher.stage(name, STEPS)

    def expect(self, soon: float, later: float) -> None:
        """The seconds of the part that now begins, and of all those after it."""
        self._soon, self._later = soon, later

    def spend(self, seconds: float, leader: Outcome | None) -> None:
        self._spent += seconds
        # A part that overruns is taken to have a few more such tasks to go.
        self._soon = max(self._soon - seconds, min(self._soon, 4 * seconds), seconds)
        while self._steps < int(STEPS * self._spent / (self._spent + self._soon + self._later)):
            self._steps += 1
            self._watcher.step(leader)


def duration(seconds: float) -> str:
    """For people, and no more exact than an estimate deserves."""
    units = ((86400, "days"), (3600, "hours"), (60, "minutes"))
    size, unit = next(((size, unit) for size, unit in units if seconds >= 1.5 * size), (1, "s"))
    amount = max(1, round(seconds / size))
    return f"{amount if amount < 20 else 5 * round(amount / 5):,} {unit}"
