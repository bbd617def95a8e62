"""The whole search, from encoded rows to models. The command and the estimators both call this."""

from collections.abc import Iterable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from hme_cli.config.settings import Settings
from hme_cli.errors import HmeError
from hme_cli.inference.problem import Problem
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model, Tree
from hme_cli.model.schema import Dataset, Schema
from hme_cli.search.cores import available_cores
from hme_cli.search.exhaustive import try_all
from hme_cli.search.forest import plant
from hme_cli.search.growth import grow
from hme_cli.search.runner import Runner
from hme_cli.search.stopping import Stopped
from hme_cli.search.tally import RankingRow, StartRow, Tally
from hme_cli.search.tasks import Outcome
from hme_cli.search.workers import Pool, Workers


class Selection(NamedTuple):
    model: Model
    averaged: Model
    forest: Model | None
    ranking: list[RankingRow]
    starts: list[StartRow]
    trace: Floats  # (iterations, 2): the chosen fit's iteration numbers and bounds
    stopped: Stopped | None  # what cut the search short, if anything did


def select(
    schema: Schema, data: Dataset, settings: Settings, *, jobs: int | None = None
) -> Selection:
    """Search in memory, with no journal. `jobs` defaults to the cores that this process has."""
    problem = Problem.build(schema, data, settings.model, settings.inference)
    with closing(hire(problem, jobs)) as workers:
        return search(settings, Runner(workers))


def hire(problem: Problem, jobs: int | None, scheduler: str | None = None) -> Workers:
    if scheduler:
        from hme_cli.search.cluster import Cluster

        return Cluster(problem, scheduler)
    jobs = jobs or available_cores()
    return Pool(problem, jobs) if jobs > 1 else Workers(problem)


def search(settings: Settings, runner: Runner) -> Selection:
    """If it is stopped, return the best so far; raise `Stopped` only if there is nothing."""
    tally, members, stopped = Tally(), dict[int, Outcome](), None
    try:
        strategy = grow if settings.search.strategy == "grow" else try_all
        strategy(settings.search, runner, tally)
        if settings.search.forest:
            plant(settings.search, runner, members)
    except Stopped as stop:
        stopped = stop

    problem, ranking = runner.workers.problem, tally.ranking()
    if not ranking:
        raise stopped or HmeError("Every start failed numerically. Look for extreme values.")
    winners = [entry.outcome for entry in tally.winners()]
    weighted = (each.tree(row.weight) for each, row in zip(winners, ranking, strict=True))
    forest = [members[number].tree(1 / len(members)) for number in sorted(members)]
    return Selection(
        model=_model(problem, [winners[0].tree(1.0)]),
        averaged=_model(problem, weighted),
        forest=_model(problem, forest) if forest else None,
        ranking=ranking,
        starts=list(tally.starts()),
        trace=_trace(winners[0]),
        stopped=stopped,
    )


def _model(problem: Problem, trees: Iterable[Tree]) -> Model:
    prior, method = problem.model.prior, problem.inference.method
    return Model(
        problem.schema, tuple(trees), len(problem), method, prior.sharing, (prior.a, prior.b)
    )


def _trace(outcome: Outcome) -> Floats:
    assert outcome.fit
    bounds = outcome.fit.trace
    return np.column_stack([np.arange(-len(bounds), 0) + outcome.iterations + 1, bounds])
