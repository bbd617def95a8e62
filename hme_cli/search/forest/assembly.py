"""A forest: many large trees, averaged. Trials on training rows decide what kind they are."""

import math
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
from hme_cli.search.forest.recipes import Member, Recipe, cost, for_forest, recipes
from hme_cli.search.forest.stacking import Option, Record, records, stack
from hme_cli.search.forest.tasks import ForestTree
from hme_cli.search.policy import contenders

PROBED_ROWS = 256
DISTANT = 0.15, 1  # the weight and the distance of a second mode that rules out blends


def fit_forest(search: SearchSettings, runner: Runner, members: dict[int, Outcome]) -> None:
    """Fill `members`, by their numbers, as they are finished."""
    order = islice(apportion(choose_mix(search, runner)), search.forest)
    wanted = [
        Member(each.recipe, n, search.seed, None, each.spread) for n, each in enumerate(order)
    ]
    runner.watcher.stage("Forest", len(wanted))
    for member, outcome in _run(runner, wanted):
        members[member.number] = outcome


def forest_cost(search: SearchSettings, problem: Problem) -> float:
    costs = [cost(problem, each) for each in recipes(problem, with_blends=search.forest_blends)]
    return sum(costs) * (2 * len(trial_folds(problem)) + search.forest / len(costs))


def choose_mix(search: SearchSettings, runner: Runner) -> dict[Option, float]:
    """Each option's share of the trees. The recipes race, and a fold is a rung."""
    problem, wide = runner.problem, for_forest(runner.problem)
    field = recipes(problem, with_blends=search.forest_blends)
    shares, weights = {Option(field[0], 1.0): 1.0}, np.empty(0)
    folds: list[dict[Option, Record]] = []
    for number in trial_folds(problem):
        runner.watcher.stage("Forest trials", 2 * len(field))
        wanted = [Member(recipe, n, search.seed, number) for recipe in field for n in range(2)]
        done, data = dict(_run(runner, wanted)), held_out(wide, search.seed, number)
        trials = {r: [done[m] for m in wanted if m.recipe == r and m in done] for r in field}
        with runner.stopper.interruptible(), threadpool_limits(1):
            if not folds and field[-1].blend and _fork(wide, trials[field[0]]):
                trials = {recipe: pair for recipe, pair in trials.items() if not recipe.blend}
            if not (trials := {recipe: pair for recipe, pair in trials.items() if pair[1:]}):
                break
            folds.append(records(wide, trials, data))
            weights = np.append(weights, data.weights)
            shares = stack(folds, weights, classifies=problem.family.classifies)
        field = _contenders(shares)
    return shares


def _contenders(shares: Mapping[Option, float]) -> list[Recipe]:
    """Without the hopeless recipes. A small share is not enough: one fold is a noisy judge."""
    totals = defaultdict[Recipe, float](float)
    for option, share in shares.items():
        totals[option.recipe] += share
    return contenders(totals, lambda recipe: math.log(totals[recipe]))


def apportion(shares: Mapping[Option, float]) -> Iterator[Option]:
    """Options in such an order that any first few are in proportion (Sainte-Laguë's rule)."""
    seats = dict.fromkeys(shares, 0)
    while True:
        option = max(shares, key=lambda option: shares[option] / (2 * seats[option] + 1))
        seats[option] += 1
        yield option


def held_out(problem: Problem, seed: int, fold: int) -> Dataset:
    """Groups are renumbered as new ones: a trial's memberships have seen their targets."""
    data = problem.dataset(trial_rows(problem, seed, fold)[1])
    known = len(problem.table_schema.group_labels)
    return data if data.groups is None else data._replace(groups=data.groups + known)


def _fork(problem: Problem, switching: Sequence[Outcome]) -> bool:
    """Whether these trees all find several answers. A blend would put a false mode between them,
    however much it gained on the other rows.
    """
    if not problem.family.has_noise or problem.family.discrete:
        return False
    models, data = (problem.model_of([t.tree(1.0)]) for t in switching), problem.sample(PROBED_ROWS)
    return bool(switching) and all(rivalled_share(m, data, *DISTANT) >= MANY for m in models)


def _run(runner: Runner, members: Sequence[Member]) -> Iterator[tuple[Member, Outcome]]:
    """Those that do not fail."""
    tasks = [ForestTree(member, cost(runner.problem, member.recipe)) for member in members]
    for task, outcome in runner.run(tasks):
        if not outcome.failed:
            yield task.member, outcome
        runner.watcher.step()
