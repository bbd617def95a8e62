"""The whole search, from encoded rows to models. The command and the estimators both call this."""

from collections.abc import Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from hme_cli.config.settings import Settings
from hme_cli.errors import HmeError
from hme_cli.execution.runner import Runner, Watcher
from hme_cli.execution.stopping import Stopped
from hme_cli.execution.workers import make_workers
from hme_cli.inference.problem import Problem, build_problem
from hme_cli.inference.state import Outcome
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset, Schema
from hme_cli.prediction.scores import evaluate
from hme_cli.search.blending.sizes import for_blends, try_blends
from hme_cli.search.course import Course, by_kind
from hme_cli.search.folds import Fold, FoldRunner, pooled
from hme_cli.search.forest.assembly import fit_forest
from hme_cli.search.forest.recipes import for_forest
from hme_cli.search.plan import check_plan, started_trees, switching_search
from hme_cli.search.race import Race
from hme_cli.search.ranking import Entry, RankingRow, Standings, StartRow, is_reproduced
from hme_cli.search.sizes import SizeRow, assess
from hme_cli.search.trees import Limits, has_constant_gates
from hme_cli.search.variants.choice import (
    FamilyRow,
    compare_families,
    describe_choice,
    warn_of_leak,
)
from hme_cli.search.variants.columns import is_wide, without_idle_gate_inputs
from hme_cli.search.variants.kinds import Kinds
from hme_cli.search.variants.support import Support

SAMPLE_ROWS = 200


class Selection(NamedTuple):
    model: Model
    averaged: Model
    forest: Model | None
    ranking: list[RankingRow]
    starts: list[StartRow]
    trace: Floats  # (iterations, 2): iteration numbers and bounds, on the way to the chosen fit
    stopped: Stopped | None  # what cut the search short, if anything did
    families: Sequence[FamilyRow] = ()
    notes: tuple[str, ...] = ()  # what was chosen besides the tree, and why
    warnings: tuple[str, ...] = ()
    validation: dict[str, Any] | None = None
    sample: Floats = np.empty((0, 0))  # x of some training rows
    sizes: Sequence[SizeRow] = ()
    reproduced: bool = False  # whether a fit from another random start agrees with the chosen one


def select(
    schema: Schema,
    data: Dataset,
    settings: Settings,
    *,
    jobs: int | None = None,
    watcher: Watcher | None = None,
) -> Selection:
    """Search in memory, with no journal. `jobs` defaults to the cores that this process has."""
    with closing(make_workers(build_problem(schema, data, settings), jobs)) as workers:
        return search(settings, Runner(workers, watcher=watcher))


def search(settings: Settings, runner: Runner) -> Selection:
    """If it is stopped, return the best so far; raise `Stopped` only if there is nothing."""
    support = Support.of(runner.problem)
    selection = _search(settings, runner, support)
    if not settings.search.folds or selection.stopped:
        return selection
    try:
        return selection._replace(validation=_validate(settings, runner, support))
    except Stopped as stop:
        return selection._replace(stopped=stop)


def _search(settings: Settings, runner: Runner, support: Support) -> Selection:
    problem, search, blending = runner.problem, settings.search, settings.model.gating == "blend"
    check_plan(settings, problem)
    raced = switching_search(settings)
    with threadpool_limits(1):  # the products here are small, and the workers need the cores
        kinds = Kinds(problem, support, varies_gating=search.racing)
        race, limits = Race(raced, runner, kinds), Limits.of(raced)
        course = Course(race, started_trees(raced, has_constant_gates(problem)), limits)
        kind, blends, members, stopped = None, list[Entry](), dict[int, Outcome](), None
        try:
            runner.watcher.stage("Fitting", None)
            kind = course.run() if kinds.several or not blending else kinds.first[0]
            if kind and blending:
                try_blends(search, runner.varied(kind), blends)
            if kind and search.forest:
                fit_forest(search, runner.varied(kind), members)
        except Stopped as stop:
            stopped = stop

    entries = [entry for entry in race.history if limits.allows(entry.tree)]
    if stopped and not any(e.coverage == 1 and e.outcome.fit for e in entries):
        entries = race.history  # smaller trees than were asked for
    fitted = (entry for entry in blends or entries if entry.coverage == 1 and entry.outcome.fit)
    if not (leaders := race.best_by(by_kind, fitted)):
        raise stopped or HmeError("Every start failed numerically. Look for extreme values.")
    chosen = problem.varied(kind or leaders[0].variant)
    own = (entry for entry in blends or entries if entry.variant == chosen.variant)
    due = search.restarts if search.strategy == "exhaustive" and not blends else 0
    standings = Standings(own, due, one_per_size=has_constant_gates(problem))
    selection = _assemble(chosen, standings, support)
    families = compare_families(chosen.variant, (e for e in entries if e.coverage == 1))
    notes = describe_choice(chosen, selection.model.schema, families, kinds) if kind else ()
    forest = [members[number].tree(1 / len(members)) for number in sorted(members)]
    return selection._replace(
        forest=for_forest(chosen).model_of(forest) if forest else None,
        stopped=stopped,
        families=families if families[1:] else selection.families,
        notes=tuple(notes),
        reproduced=is_reproduced(standings.winners[0], blends or entries),
    )


def _assemble(problem: Problem, standings: Standings, support: Support) -> Selection:
    ranking, winners = standings.ranking(), standings.winners
    fitted = for_blends(problem) if ranking[0].estimate else problem
    weighted = [each.outcome.tree(row.weight) for each, row in zip(winners, ranking, strict=True)]
    trees, sizes, warnings = assess(fitted, ranking, weighted)
    model, climb = fitted.model_of([trees[0]._replace(weight=1.0)]), winners[0].climb
    if is_wide(problem.table_schema) and not ranking[0].estimate:
        model = without_idle_gate_inputs(model)
    iterations = np.arange(len(climb)) + 1 + max(0, winners[0].outcome.iterations - len(climb))
    return Selection(
        model=model,
        averaged=fitted.model_of(trees),
        forest=None,
        ranking=ranking,
        starts=list(standings.starts()),
        trace=np.column_stack([iterations, climb]),
        stopped=None,
        families=[FamilyRow(model.family, ranking[0].bound, 0.0)],
        warnings=(*warn_of_leak(problem, support, model), *warnings),
        sample=problem.sample(SAMPLE_ROWS).x,
        sizes=sizes,
    )


def _validate(settings: Settings, runner: Runner, support: Support) -> dict[str, Any]:
    folds, weights, chosen, trees, forests = settings.search.folds, [], [], [], []
    for number in range(folds):
        fold = FoldRunner(runner, Fold(number, folds, settings.search.seed))
        found = _search(settings, fold, support)
        if found.stopped:
            raise found.stopped
        weights.append(fold.held_out.weights.sum())
        chosen.append({"topology": found.ranking[0].topology, "family": found.model.family})
        trees.append(evaluate(found.model, [fold.held_out]))
        forests += [evaluate(found.forest, [fold.held_out])] if found.forest else []
    per_fold = [what | scores for what, scores in zip(chosen, trees, strict=True)]
    validation = {"folds": folds, **pooled(trees, weights), "per_fold": per_fold}
    return validation | ({"forest": pooled(forests, weights)} if len(forests) == folds else {})
