"""The whole search, from encoded rows to models. The command and the estimators both call this."""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from hme_cli.config.settings import Settings
from hme_cli.errors import HmeError
from hme_cli.execution.runner import Runner
from hme_cli.execution.stopping import Stopped
from hme_cli.execution.workers import make_workers
from hme_cli.inference.problem import build_problem
from hme_cli.inference.state import Outcome
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset, Schema
from hme_cli.search.exhaustive import try_all
from hme_cli.search.forest.assembly import fit_forest
from hme_cli.search.forest.recipes import for_forest
from hme_cli.search.growth.chains import grow
from hme_cli.search.ranking import RankingRow, Standings, StartRow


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
    with closing(make_workers(build_problem(schema, data, settings), jobs)) as workers:
        return search(settings, Runner(workers))


def search(settings: Settings, runner: Runner) -> Selection:
    """If it is stopped, return the best so far; raise `Stopped` only if there is nothing."""
    standings, members, stopped = Standings(), dict[int, Outcome](), None
    try:
        strategy = grow if settings.search.strategy == "grow" else try_all
        strategy(settings.search, runner, standings)
        if settings.search.forest:
            fit_forest(settings.search, runner, members)
    except Stopped as stop:
        stopped = stop

    problem, ranking = runner.problem, standings.ranking()
    if not ranking:
        raise stopped or HmeError("Every start failed numerically. Look for extreme values.")
    winners = [entry.outcome for entry in standings.winners()]
    weighted = (each.tree(row.weight) for each, row in zip(winners, ranking, strict=True))
    forest = [members[number].tree(1 / len(members)) for number in sorted(members)]
    return Selection(
        model=problem.model_of([winners[0].tree(1.0)]),
        averaged=problem.model_of(weighted),
        forest=for_forest(problem).model_of(forest) if forest else None,
        ranking=ranking,
        starts=list(standings.starts()),
        trace=_trace(winners[0]),
        stopped=stopped,
    )


def _trace(outcome: Outcome) -> Floats:
    assert outcome.fit
    bounds = outcome.fit.trace
    return np.column_stack([np.arange(-len(bounds), 0) + outcome.iterations + 1, bounds])
