"""A forest: many large trees, averaged. Trials on training rows decide what kind they are."""

from collections.abc import Iterator, Mapping
from itertools import islice, product

from hme_cli.config.settings import SearchSettings
from hme_cli.execution.runner import Runner
from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Outcome
from hme_cli.search.forest.recipes import (
    MOST_ROWS,
    ForestTree,
    Recipe,
    for_forest,
    recipes,
    split_rows,
    trial_folds,
)
from hme_cli.search.forest.stacking import Fold, calibrate, stack

TRIALS = 3  # trees of each recipe on each fold


def fit_forest(search: SearchSettings, runner: Runner, members: dict[int, Outcome]) -> None:
    """Fill `members`, by their numbers, as they are finished."""
    problem = for_forest(runner.problem)
    shares, spread = _choose_mix(problem, search.seed, runner)
    rows = min(len(problem), MOST_ROWS)
    mix = enumerate(islice(_apportion(shares), search.forest))
    tasks = [ForestTree(recipe, n, search.seed, rows, spread=spread) for n, recipe in mix]
    runner.watcher.stage("Forest", len(tasks))
    for task, outcome in runner.run(sorted(tasks, key=lambda task: -task.cost)):
        if not outcome.failed:
            members[task.number] = outcome
        runner.watcher.step()


def _choose_mix(problem: Problem, seed: int, runner: Runner) -> tuple[dict[Recipe, float], float]:
    """Each recipe's share of the trees, and the factor on their spread."""
    kinds, folds, rows = recipes(problem), trial_folds(problem), min(len(problem), MOST_ROWS)
    plan = product(reversed(kinds), range(TRIALS), folds)
    tasks = [ForestTree(recipe, number, seed, rows, fold) for recipe, number, fold in plan]
    runner.watcher.stage("Forest trials", len(tasks))
    outcomes = {}
    for task, outcome in runner.run(tasks):
        outcomes[task] = outcome
        runner.watcher.step()

    def trials(fold: int, recipe: Recipe) -> list[Outcome]:
        own = (outcomes[task] for task in tasks if (task.fold, task.recipe) == (fold, recipe))
        return [outcome for outcome in own if not outcome.failed]

    usable = [recipe for recipe in kinds if all(trials(fold, recipe) for fold in folds)]
    if not folds or not usable:
        return {kinds[0]: 1.0}, 1.0
    held_out = [problem.dataset(split_rows(problem, seed, fold)[1]) for fold in folds]
    results = [Fold(held_out[f], {recipe: trials(f, recipe) for recipe in usable}) for f in folds]
    with runner.stopper.interruptible():
        shares = stack(problem, usable, results)
        return shares, calibrate(problem, shares, results)


def _apportion(shares: Mapping[Recipe, float]) -> Iterator[Recipe]:
    """Recipes in such an order that any first few are in proportion (Sainte-Laguë's rule)."""
    seats = dict.fromkeys(shares, 0)
    while True:
        recipe = max(shares, key=lambda recipe: shares[recipe] / (2 * seats[recipe] + 1))
        seats[recipe] += 1
        yield recipe
