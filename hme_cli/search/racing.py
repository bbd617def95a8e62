"""Racing starts against each other: those of one tree, and those of different trees.

Every start finishes a leg before any is judged, so the survivors do not depend on timing.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

from hme_cli.execution.runner import Runner
from hme_cli.inference.state import Outcome
from hme_cli.model.topology import Topology
from hme_cli.search.effort import Progress, leg_seconds
from hme_cli.search.ranking import Entry, Standings
from hme_cli.search.schedule import STRIDE, Schedule, weight_count
from hme_cli.search.tasks import Leg, Start

MARGIN = 7.0  # nats; a tree that is further behind has under a thousandth of the leader's weight
OPTIMISM = 1.0  # times what it gained in its last leg, a start may yet gain


@dataclass(frozen=True)
class Race:
    schedule: Schedule
    runner: Runner
    standings: Standings
    progress: Progress

    def run(self, starts: Sequence[Start], legs: Mapping[Topology, Sequence[Leg]]) -> None:
        """Run `starts`, which each have the first of their tree's `legs`, and settle them all."""
        most = self.runner.problem.inference.max_iterations
        places = Counter(start.topology for start in starts)

        def going(topology: Topology, field: int, number: int) -> int:
            own = legs[topology]
            return self.schedule.survivors(field, own[number - 1]) if number < len(own) else 0

        fields: dict[Topology, list[Entry]] = defaultdict(list)
        for start, outcome in self.runner.run(starts):
            field, tree = fields[start.topology], start.topology
            field.append(self.standings.add(Entry(start.restart, start, outcome)))
            _drop_fits(field, keep=max(1, going(tree, places[tree], 1)))
            self._note(start, outcome, 0)

        for number in range(1, max(map(len, legs.values())) + 1):
            leader = self.standings.best_bound()
            for tree, field in fields.items():
                if not field:
                    continue
                field.sort(key=lambda entry: entry.standing)
                rival = max(leader - MARGIN, self.standings.best(tree).outcome.bound)
                kept = [e for e in field[: going(tree, len(field), number)] if self._may(e, rival)]
                for entry in set(field) - set(kept):
                    entry.settle(most)
                field[:] = kept
            onward = {entry: legs[tree][number] for tree in fields for entry in fields[tree]}
            self._carry_on(onward, self.schedule.score_rows)
        for tree in fields:
            _drop_fits(self.standings.entries[tree], keep=1)
        self._recover_leaders(list(fields))

    def contenders(self, trees: Sequence[Topology], fewest: int) -> list[Topology]:
        """The best few, and any other that is close behind the first."""
        best = sorted((self.standings.best(tree) for tree in trees), key=lambda e: e.standing)
        close = [e for e in best[fewest:] if e.outcome.bound > best[0].outcome.bound - MARGIN]
        return sorted(entry.outcome.topology for entry in best[:fewest] + close)

    def insure(self, start: Start) -> None:
        """Score a start on all rows, so that a stop has a model to show while others are not."""
        for task, outcome in self.runner.run([start], need_fits=True):
            if not outcome.failed:
                self.standings.provisional = Entry(task.restart, task, outcome)

    def finish(self, trees: Sequence[Topology]) -> None:
        """Give every tree a bound on all rows, and run on to the end those that may yet matter."""
        problem, standings = self.runner.problem, self.standings
        most = problem.inference.max_iterations
        each = 2 if len(trees) == 1 else 1  # work for two cores
        while True:
            rival = standings.best_bound() - MARGIN
            field = [entry for tree in trees for entry in _unfinished(standings, tree, each)]
            legs = {
                entry: Leg(len(problem), min(most, entry.outcome.iterations + STRIDE))
                for entry in field
                if entry.status == "stopped" and self._may(entry, rival)
            }
            scored = [entry for entry in field if entry.estimated and entry not in legs]
            if not legs and not scored:
                break
            for entry in legs:
                entry.status = "interrupted"
            self._carry_on(legs | {entry: _last_leg(entry) for entry in scored}, None)
            for entry in field:
                entry.settle(most)
            for entry in scored:
                entry.gain = 0
        self._recover_leaders(trees)

    def _may(self, entry: Entry, rival: float) -> bool:
        """Whether a start has some hope of passing the `rival` bound, if that is asked of it.

        A fit to a sample loses about half a nat per weight for each sample's worth of other rows.
        """
        if not self.schedule.trees_race:
            return True
        problem, outcome = self.runner.problem, entry.outcome
        unseen = len(problem) / _last_leg(entry).rows - 1
        handicap = unseen * weight_count(problem, outcome.topology) / 2
        return outcome.bound + OPTIMISM * max(entry.gain, 0) + handicap >= rival

    def _carry_on(self, legs: Mapping[Entry, Leg], score_rows: int | None) -> None:
        """Run each start for one more leg, unless it has nothing more to gain."""
        entries, tasks = {}, []
        for entry, leg in legs.items():
            if not entry.outcome.failed and not entry.outcome.converged:
                tasks.append(continued(entry, leg, score_rows))
                entries[tasks[-1].key] = entry
        tasks.sort(key=lambda task: -task.cost)
        for task, outcome in self.runner.run(tasks):
            entry = entries[task.key]
            before = entry.outcome.iterations
            if outcome.failed:
                outcome = outcome._replace(iterations=before)
            self.standings.update(entry, replace(task, paused=None), outcome)
            self._note(task, outcome, before)

    def _recover_leaders(self, trees: Sequence[Topology]) -> None:
        """Run again any tree's best start whose fit the journal did not keep."""
        best = [self.standings.best(tree) for tree in trees]
        lost = {e.task.key: e for e in best if not e.outcome.fit and not e.outcome.failed}
        for task, outcome in self.runner.run([e.task for e in lost.values()], need_fits=True):
            lost[task.key].outcome = outcome

    def _note(self, task: Start, outcome: Outcome, before: int) -> None:
        iterations = outcome.iterations - before
        seconds = leg_seconds(self.runner.problem, task.topology, task.legs[-1].rows, iterations)
        self.progress.spend(seconds, self.standings.leader)


def continued(entry: Entry, leg: Leg | None, score_rows: int | None) -> Start:
    """The task that takes a start through one more `leg`, or else just scores it again."""
    assert isinstance(entry.task, Start)
    legs = (*entry.task.legs, leg or _last_leg(entry))
    return replace(entry.task, legs=legs, paused=entry.outcome.fit, score_rows=score_rows)


def _last_leg(entry: Entry) -> Leg:
    """As far as it was run, so that to run it again changes nothing."""
    assert isinstance(entry.task, Start)
    return Leg(entry.task.legs[-1].rows, entry.outcome.iterations)


def _unfinished(standings: Standings, tree: Topology, most: int) -> list[Entry]:
    """A tree's starts that lead every finished one. If none has finished, the first `most`."""
    order = sorted(standings.entries[tree], key=lambda entry: entry.standing)
    order = [e for e in order if not e.outcome.failed and e.estimated == order[0].estimated]
    leaders = list(takewhile(lambda entry: entry.status == "stopped" or entry.estimated, order))
    return leaders[:most] if leaders == order else leaders


def _drop_fits(entries: list[Entry], keep: int) -> None:
    """Hold in memory only the fits that may yet be wanted."""
    fitted = sorted((e for e in entries if e.outcome.fit), key=lambda entry: entry.standing)
    for entry in fitted[keep:]:
        entry.outcome = entry.outcome.without_fit()
