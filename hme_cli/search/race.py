"""Racing starts. Each rung is finished before any start is judged, so timing changes nothing."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from hme_cli.config.settings import SearchSettings
from hme_cli.execution.runner import Runner
from hme_cli.execution.tasks import digest
from hme_cli.inference.cost import iteration_cost
from hme_cli.inference.problem import Variant
from hme_cli.inference.state import Outcome
from hme_cli.model.posterior import Posterior
from hme_cli.model.topology import Topology
from hme_cli.search.policy import contenders, rungs
from hme_cli.search.ranking import Entry
from hme_cli.search.starts import Source, Start
from hme_cli.search.tasks import Climb
from hme_cli.search.trees import Limits
from hme_cli.search.variants.kinds import Kinds

FIRST_RUNG = 12  # iterations; to begin a rung and to score it costs about as many
OPTIMISM = 4  # times what it gained in the last third of its iterations, a fit may yet gain
CALLS = 50_000  # what an iteration costs a race besides its pass
AT_ONCE = 256  # starts whose fits are in memory together


class Heat(NamedTuple):
    """Starts that compete. None goes on without some hope of passing the `record`."""

    entries: Sequence[Entry]
    record: float = -math.inf


class Race:
    def __init__(self, search: SearchSettings, runner: Runner, kinds: Kinds) -> None:
        self.search, self.runner, self.kinds, self.problem = search, runner, kinds, runner.problem
        self.rows = len(self.problem)  # that new starts are fitted to
        self.history: list[Entry] = []  # every start that has been run, in a fixed order
        self.spent = 0
        self._tasks: dict[Entry, Climb] = {}
        self._made: dict[object, Entry] = {}
        self._best: dict[Hashable, Entry] = {}
        self._journalled: set[tuple[Entry, int]] = set()
        self._most = self.problem.inference.max_iterations

    @property
    def coverage(self) -> float:
        return self.rows / len(self.problem)

    @property
    def entries(self) -> list[Entry]:
        """Those that have a bound on the present rows."""
        coverage = self.coverage
        return [e for e in self.history if e.coverage == coverage and not e.outcome.failed]

    def merit(self, entry: Entry) -> float:
        """Its bound, with the log prior of its kind."""
        return entry.outcome.bound - entry.price - entry.coverage * self.kinds.veto(entry.variant)

    def best_by(self, key: Callable[[Entry], Hashable], entries: Iterable[Entry]) -> list[Entry]:
        """The best entry for each value of the key, the best first, on the most rows it has had."""
        best: dict[Hashable, Entry] = {}
        for entry in sorted(entries, key=lambda e: (-e.coverage, -self.merit(e), -e.outcome.bound)):
            if not entry.outcome.failed:
                best.setdefault(key(entry), entry)
        return list(best.values())

    def work(self, entry: Entry, rows: int | None = None) -> int:
        """Of one iteration."""
        problem = self.problem.varied(entry.variant)
        return CALLS + iteration_cost(problem, entry.tree.experts, rows or self.rows)

    def at_random(self, variant: Variant, tree: Topology, number: int) -> Entry:
        by_targets = self.search.racing and number % 3 == 2
        start = Start(variant, tree, number, self.search.seed, by_targets=by_targets)
        return self._enter(start, None, self.rows)

    def moved(self, parent: Entry, move: str, number: int, limits: Limits) -> Entry:
        start = Start(parent.variant, parent.tree, number, self.search.seed, None, move, limits)
        return self._enter(start, parent, self.rows)

    def refitted(self, parent: Entry, variant: Variant, rows: int | None = None) -> Entry:
        """The parent's tree as that kind of model, on the present rows unless others are named."""
        if (variant, rows or self.rows) == (parent.variant, self._tasks[parent].rows):
            return parent
        start = Start(variant, parent.tree, 0, self.search.seed)
        return self._enter(start, parent, rows or self.rows)

    def fit_of(self, entry: Entry) -> Posterior:
        """It is made again if it was dropped, and is in the journal from now on."""
        task = self._tasks[entry]
        if not entry.outcome.fit:
            ((_, entry.outcome),) = self.runner.run([task], need_fits=True)
        elif (entry, task.stops[-1]) not in self._journalled:
            self.runner.keep(task, entry.outcome)
        self._journalled.add((entry, task.stops[-1]))
        assert entry.outcome.fit
        return entry.outcome.fit.posterior

    def score(self, entries: Iterable[Entry]) -> None:
        """Give new entries their bounds, without iterating."""
        new = [entry for entry in dict.fromkeys(entries) if not self._tasks[entry].stops]
        self._advance(dict.fromkeys(new, 0))
        for entry in new:
            entry.settle(self._most)

    def run(self, heats: Iterable[Heat]) -> None:
        """After each rung, the best share of a heat go on. One that was dropped may come again."""
        waiting = [heat for heat in heats if heat.entries][::-1]
        while waiting:
            batch = [waiting.pop()]
            while waiting and sum(len(heat.entries) for heat in batch) < AT_ONCE:
                batch.append(waiting.pop())
            fields = [
                [e for e in heat.entries if not self._tasks[e].stops] or self._hopeful(heat)
                for heat in batch
            ]
            while any(fields):
                self._advance({e: self._next_stop(e) for field in fields for e in field})
                for heat, field in zip(batch, fields, strict=True):
                    going = self._hopeful(Heat(field, heat.record))
                    for entry in field:
                        if entry not in going:
                            self._retire(entry)
                    field[:] = going

    def _hopeful(self, heat: Heat) -> list[Entry]:
        return [
            entry
            for entry in contenders(heat.entries, self.merit, margin=0)
            if not (entry.outcome.failed or entry.outcome.converged)
            and entry.outcome.iterations < self._most
            and self.merit(entry) + OPTIMISM * entry.outcome.gain >= heat.record
        ]

    def _enter(self, start: Start, parent: Entry | None, rows: int) -> Entry:
        """A lone expert hands down no origin to a move: each split of it is a random start."""
        source = digest(self._tasks[parent].key, parent.variant.key) if parent else ""
        if (name := (start, source, rows)) not in self._made:
            origin: object = name
            if parent:
                start = start._replace(source=Source(source, parent.variant, self.fit_of(parent)))
                origin = parent.origin if parent.tree.gates or not start.move else name
            coverage = rows / len(self.problem)
            entry = Entry(start.variant, Outcome(start.tree, -math.inf), origin, parent, coverage)
            self._made[name] = entry
            entry.prelude = parent.climb if parent else entry.prelude
            self._tasks[entry] = Climb(start, rows, coverage < 1, (), self.work(entry, rows))
        return self._made[name]

    def _next_stop(self, entry: Entry) -> int:
        """Iterations of annealing do not count."""
        task, annealing = self._tasks[entry], self.problem.inference.annealing
        cooling = annealing.iterations if annealing and not task.start.source else 0
        first = FIRST_RUNG if self.search.racing else self._most
        stops = (cooling + until for until in rungs(first, self._most - cooling))
        return next(stop for stop in stops if stop > max(task.stops, default=0))

    def _advance(self, stops: dict[Entry, int]) -> None:
        new, sent = [entry for entry in stops if not self._tasks[entry].stops], {}
        for entry, stop in stops.items():
            task = self._tasks[entry]
            task = replace(task, stops=(*task.stops, stop), paused=entry.outcome.fit)
            sent[id(task)] = entry, task
        leader = max(self.entries, key=self.merit, default=None) if stops else None
        try:
            for task, outcome in self.runner.run([task for _, task in sent.values()]):
                entry = sent[id(task)][0]
                iterations = max(outcome.iterations - entry.outcome.iterations, 0)
                self.spent += task.work * (iterations + FIRST_RUNG * (1 + bool(task.start.move)))
                entry.outcome, entry.status = outcome, "interrupted"
                entry.price = self.kinds.price(entry.variant, outcome.topology.gates > 0)
                self._tasks[entry] = replace(task, paused=None)
                self.runner.watcher.step((leader or entry).outcome)
        finally:
            self.history += [entry for entry in new if self._tasks[entry].stops]

    def _retire(self, entry: Entry) -> None:
        """Of the fits that lose a heat, or have none, only each tree's best stays in memory."""
        entry.settle(self._most)
        best = self._best.setdefault(key := (entry.variant, entry.tree, entry.coverage), entry)
        if entry.outcome.bound >= best.outcome.bound:
            self._best[key] = entry
        elif entry.status == "stopped" or not self.search.racing:
            entry.outcome = entry.outcome.without_fit()
