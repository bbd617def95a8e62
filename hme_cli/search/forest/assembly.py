"""A forest: many large trees, averaged. Trials on training rows decide what kind they are."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, product

import numpy as np
from threadpoolctl import threadpool_limits

from hme_cli.config.settings import SearchSettings
from hme_cli.execution.runner import Runner
from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Outcome
from hme_cli.model.schema import Dataset
from hme_cli.search.forest.recipes import Recipe, for_forest, recipes, seconds
from hme_cli.search.forest.stacking import Fold, Record, calibrate, main_shares, stack
from hme_cli.search.forest.tasks import ForestTree, split_rows, trial_folds

TRIALS, MOST_TRIALS = 14, 4  # trees on each fold: of all the recipes together, and of one
TELLING_ROWS = 300  # after so many held out, or two folds, a recipe with no real share is dropped


def fit_forest(search: SearchSettings, runner: Runner, members: dict[int, Outcome]) -> None:
    """Fill `members`, by their numbers, as they are finished."""
    shares, spread = choose_mix(search, runner)
    tasks = [
        ForestTree(recipe, number, search.seed, seconds(runner.problem, recipe), spread=spread)
        for number, recipe in enumerate(islice(apportion(shares), search.forest))
    ]
    runner.watcher.stage("Forest", len(tasks))
    for task, outcome in _run(runner, tasks):
        members[task.number] = outcome


def forest_seconds(search: SearchSettings, problem: Problem) -> float:
    """CPU time, roughly."""
    each = [seconds(problem, r) for r in recipes(problem, with_blends=search.forest_blends)]
    trials = TRIALS * len(trial_folds(problem)) * 0.8 * sum(each) / len(each)
    return trials + search.forest * max(each) if search.forest else 0.0


def choose_mix(search: SearchSettings, runner: Runner) -> tuple[dict[Recipe, float], float]:
    """Each recipe's share of the trees, and the factor on their spread."""
    problem, wide = runner.problem, for_forest(runner.problem)
    kinds, numbers = recipes(problem, with_blends=search.forest_blends), trial_folds(problem)
    folds, records, shares = list[Fold](), defaultdict(list), {kinds[0]: 1.0}
    runner.watcher.stage("Forest trials", TRIALS * len(numbers))
    for number in numbers:
        plan = product(kinds, range(min(TRIALS // len(kinds), MOST_TRIALS)))
        tasks = [ForestTree(r, n, search.seed, seconds(problem, r), number) for r, n in plan]
        trials = defaultdict(list)
        for task, outcome in sorted(_run(runner, tasks), key=lambda each: each[0].number):
            trials[task.recipe].append(outcome)
        for _ in range(TRIALS - len(tasks)):
            runner.watcher.step()
        if not trials:
            continue
        kinds = [recipe for recipe in kinds if recipe in trials]
        folds.append(fold := Fold(held_out(wide, search.seed, number), trials))
        weights = np.concatenate([each.held_out.weights for each in folds])
        with runner.stopper.interruptible(), threadpool_limits(1):
            for recipe in kinds:
                records[recipe].append(Record.of(fold.model(wide, {recipe: 1}), fold.held_out))
            shares = main_shares(stack({recipe: records[recipe] for recipe in kinds}, weights))
        if len(weights) >= TELLING_ROWS or len(folds) > 1:
            kinds = list(shares)
    with runner.stopper.interruptible(), threadpool_limits(1):
        return shares, calibrate(wide, shares, folds) if folds else 1.0


def apportion(shares: Mapping[Recipe, float]) -> Iterator[Recipe]:
    """Recipes in such an order that any first few are in proportion (Sainte-Laguë's rule)."""
    seats = dict.fromkeys(shares, 0)
    while True:
        recipe = max(shares, key=lambda recipe: shares[recipe] / (2 * seats[recipe] + 1))
        seats[recipe] += 1
        yield recipe


def _run(runner: Runner, tasks: Sequence[ForestTree]) -> Iterator[tuple[ForestTree, Outcome]]:
    """Those that do not fail. The longest go first, so that the workers finish together."""
    for task, outcome in runner.run(sorted(tasks, key=lambda task: -task.cost)):
        if not outcome.failed:
            yield task, outcome
        runner.watcher.step()


def held_out(problem: Problem, seed: int, fold: int) -> Dataset:
    """Groups are renumbered as new ones: a trial's memberships have seen their targets."""
    data = problem.dataset(split_rows(problem, seed, fold)[1])
    known = len(problem.table_schema.group_labels)
    return data if data.groups is None else data._replace(groups=data.groups + known)
