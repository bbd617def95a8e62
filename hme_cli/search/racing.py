"""Racing the starts of each architecture against each other.

Every start finishes a leg before any is judged, so the survivors do not depend on timing.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from hme_cli.execution.runner import Runner
from hme_cli.model.topology import Topology
from hme_cli.search.ranking import Entry, Standings
from hme_cli.search.schedule import survivors
from hme_cli.search.tasks import Leg, Start


def race(
    starts: Sequence[Start],
    legs: Mapping[Topology, Sequence[Leg]],
    runner: Runner,
    standings: Standings,
) -> None:
    """Run `starts`, which each have the first of their tree's `legs`, and settle them all."""
    most = runner.problem.inference.max_iterations
    places = dict.fromkeys(legs, 0)
    for start in starts:
        places[start.topology] += 1
    fields: dict[Topology, list[Entry]] = defaultdict(list)
    for start, outcome in runner.run(starts):
        field = fields[start.topology]
        field.append(standings.add(Entry(start.restart, start, outcome)))
        racing = len(legs[start.topology]) > 1
        _drop_fits(field, keep=survivors(places[start.topology]) if racing else 1)
        runner.watcher.step(standings.leader)

    for number in range(1, max(map(len, legs.values())) + 1):
        onward = {}
        for topology, field in fields.items():
            going = survivors(len(field)) if number < len(legs[topology]) else 0
            field.sort(key=lambda entry: entry.standing)
            for entry in field[going:]:
                entry.settle(most)
            del field[going:]
            for entry in field:
                onward[entry] = legs[topology][number]
        carry_on(onward, runner, standings)
    for topology in fields:
        _drop_fits(standings.entries[topology], keep=1)


def steps_in_race(starts: int, legs: int) -> int:
    return starts + steps_in_race(survivors(starts), legs - 1) if legs else 0


def carry_on(legs: Mapping[Entry, Leg], runner: Runner, standings: Standings) -> None:
    """Run each start for one more leg, unless it has nothing more to gain."""
    entries, tasks = {}, []
    for entry, leg in legs.items():
        assert isinstance(entry.task, Start)
        if entry.outcome.failed or entry.outcome.converged:
            runner.watcher.step()
            continue
        tasks.append(replace(entry.task, legs=(*entry.task.legs, leg), paused=entry.outcome.fit))
        entries[tasks[-1].key] = entry
    tasks.sort(key=lambda task: -task.cost)
    for task, outcome in runner.run(tasks):
        entry = entries[task.key]
        if outcome.failed:
            outcome = outcome._replace(iterations=entry.outcome.iterations)
        standings.update(entry, replace(task, paused=None), outcome)
        runner.watcher.step(standings.leader)


def _drop_fits(entries: list[Entry], keep: int) -> None:
    """Hold in memory only the fits that may yet be wanted."""
    fitted = sorted((e for e in entries if e.outcome.fit), key=lambda entry: entry.standing)
    for entry in fitted[keep:]:
        entry.outcome = entry.outcome.without_fit()
