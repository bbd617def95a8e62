"""A forest: many large trees, averaged. Trials on training rows decide what kind they are."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np
from threadpoolctl import threadpool_limits

from hme_cli.config.settings import SearchSettings
from hme_cli.execution.runner import Runner
from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Outcome
from hme_cli.model.schema import Dataset
from hme_cli.prediction.rivals import MANY, rivalled_share
from hme_cli.search.folds import trial_folds, trial_rows
from hme_cli.search.forest.recipes import Member, Recipe, allowance, cost, for_forest, recipes
from hme_cli.search.forest.stacking import (
    Fold,
    Record,
    calibrate,
    has_spread,
    main_shares,
    stack,
)
from hme_cli.search.forest.tasks import ForestTree

TRIALS, MOST_TRIALS = 16, 4  # trees on each fold: of all the recipes together, and of one
TRIAL_ALLOWANCES = 20  # the cost of all the trials, in that allowed to one tree
CALIBRATED_TREES = 7  # on each fold, at least; fewer would ask for too wide a spread
PROBED_ROWS = 256
DISTANT = 0.15, 1  # the weight and the distance of a second mode that rules out blends
TELLING_ROWS = 300  # after so many held out, or two folds, a recipe with no real share is dropped


def fit_forest(search: SearchSettings, runner: Runner, members: dict[int, Outcome]) -> None:
    """Fill `members`, by their numbers, as they are finished."""
    shares, spread = choose_mix(search, runner)
    tasks = [
        _task(runner.problem, Member(recipe, number, search.seed, spread=spread))
        for number, recipe in enumerate(islice(apportion(shares), search.forest))
    ]
    runner.watcher.stage("Forest", len(tasks))
    for member, outcome in _run(runner, tasks):
        members[member.number] = outcome


def forest_cost(search: SearchSettings, problem: Problem) -> float:
    kinds = recipes(problem, with_blends=search.forest_blends)
    each = _mean_cost(problem, kinds)
    return (TRIALS * len(_folds(problem, kinds)) + search.forest) * each if search.forest else 0.0


def choose_mix(search: SearchSettings, runner: Runner) -> tuple[dict[Recipe, float], float]:
    """Each recipe's share of the trees, and the factor on their spread."""
    problem, wide = runner.problem, for_forest(runner.problem)
    kinds = recipes(problem, with_blends=search.forest_blends)
    if any(recipe.blend for recipe in kinds) and _has_several_answers(
        kinds[0], search.seed, runner
    ):
        kinds = recipes(problem, with_blends=False)
    numbers = _folds(problem, kinds)
    folds, records, shares = dict[int, Fold](), defaultdict(list), {kinds[0]: 1.0}

    def add_trials(wanted: Mapping[Recipe, int], number: int, fold: Fold) -> None:
        """Until the fold has so many of each recipe, less any that fail."""
        tasks = [
            _task(problem, Member(recipe, n, search.seed, number))
            for recipe, count in wanted.items()
            for n in range(len(fold.trials.get(recipe, ())), count)
        ]
        for member, outcome in sorted(_run(runner, tasks), key=lambda each: each[0].number):
            fold.trials.setdefault(member.recipe, []).append(outcome)
        for _ in range(TRIALS - len(tasks)):
            runner.watcher.step()

    runner.watcher.stage("Forest trials", TRIALS * len(numbers))
    for number in numbers:
        fold = Fold(held_out(wide, search.seed, number), {})
        add_trials(dict.fromkeys(kinds, min(TRIALS // len(kinds), MOST_TRIALS)), number, fold)
        if not fold.trials:
            continue
        kinds, folds[number] = [recipe for recipe in kinds if recipe in fold.trials], fold
        weights = np.concatenate([each.held_out.weights for each in folds.values()])
        with runner.stopper.interruptible(), threadpool_limits(1):
            for recipe in kinds:
                records[recipe].append(Record.of(wide, fold.trials[recipe], fold.held_out))
            shares = main_shares(stack({recipe: records[recipe] for recipe in kinds}, weights))
        if len(weights) >= TELLING_ROWS or len(folds) > 2:
            kinds = list(shares)
    if not folds or not has_spread(problem):
        return shares, 1.0

    runner.watcher.stage("Forest's spread", TRIALS * len(folds))
    for number, fold in folds.items():
        add_trials({r: round(CALIBRATED_TREES * s) for r, s in shares.items()}, number, fold)
    with runner.stopper.interruptible(), threadpool_limits(1):
        return shares, calibrate(wide, shares, list(folds.values()))


def apportion(shares: Mapping[Recipe, float]) -> Iterator[Recipe]:
    """Recipes in such an order that any first few are in proportion (Sainte-Laguë's rule)."""
    seats = dict.fromkeys(shares, 0)
    while True:
        recipe = max(shares, key=lambda recipe: shares[recipe] / (2 * seats[recipe] + 1))
        seats[recipe] += 1
        yield recipe


def _has_several_answers(recipe: Recipe, seed: int, runner: Runner) -> bool:
    """A blend would put a false mode between them, however much it gained on the other rows."""
    problem, wide = runner.problem, for_forest(runner.problem)
    if not problem.family.has_noise or not trial_folds(problem):
        return False
    tasks = [_task(problem, Member(recipe, n, seed)) for n in (-1, -2)]
    runner.watcher.stage("Forest's modes", len(tasks))
    scouts = sorted(_run(runner, tasks), key=lambda each: each[0].number)
    models = (wide.model_of([outcome.tree(1.0)]) for _, outcome in scouts)
    data = wide.dataset(wide.rows(PROBED_ROWS))
    with runner.stopper.interruptible(), threadpool_limits(1):
        return bool(scouts) and all(
            rivalled_share(model, data, *DISTANT) >= MANY for model in models
        )


def _mean_cost(problem: Problem, kinds: Sequence[Recipe]) -> float:
    return sum(cost(problem, recipe) for recipe in kinds) / len(kinds)


def _folds(problem: Problem, kinds: Sequence[Recipe]) -> range:
    """Beyond the second, only as many as are cheap."""
    cheap = TRIAL_ALLOWANCES * allowance(problem) / (TRIALS * _mean_cost(problem, kinds))
    return trial_folds(problem)[: max(2, int(cheap))]


def _task(problem: Problem, member: Member) -> ForestTree:
    return ForestTree(member, cost(problem, member.recipe))


def _run(runner: Runner, tasks: Sequence[ForestTree]) -> Iterator[tuple[Member, Outcome]]:
    """Those that do not fail."""
    for task, outcome in runner.run(tasks):
        if not outcome.failed:
            yield task.member, outcome
        runner.watcher.step()


def held_out(problem: Problem, seed: int, fold: int) -> Dataset:
    """Groups are renumbered as new ones: a trial's memberships have seen their targets."""
    data = problem.dataset(trial_rows(problem, seed, fold)[1])
    known = len(problem.table_schema.group_labels)
    return data if data.groups is None else data._replace(groups=data.groups + known)
