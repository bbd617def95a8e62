from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from hme_cli.config.settings import SearchSettings
from hme_cli.execution.runner import Runner
from hme_cli.execution.workers import Workers
from hme_cli.inference.problem import build_problem
from hme_cli.model.posterior import Tree
from hme_cli.prediction.predictive import predict
from hme_cli.prediction.scores import evaluate
from hme_cli.search.folds import trial_folds, trial_rows
from hme_cli.search.forest import assembly
from hme_cli.search.forest.finishing import embedded, shortened, widened
from hme_cli.search.forest.member import fit_switching
from hme_cli.search.forest.recipes import Member, cost, for_forest, for_switching, recipes
from hme_cli.search.forest.stacking import Fold, Record, calibrate, main_shares, stack
from hme_cli.search.forest.tasks import ForestTree
from hme_cli.storage.file import model_bytes, model_from_bytes
from tests.blend.cases import fitted, problem_of, simulate
from tests.inference.oracle import Oracle
from tests.search.problems import encode, encode_as, run
from tests.settings import made_settings

ONE_TREE = {"max_experts": 4, "restarts": 5}


def waves(rows, seed, noise=0.1):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, (rows, 3))
    return x, np.sin(2 * x[:, 0]) * np.cos(x[:, 1]) + rng.normal(0, noise, rows)


@pytest.fixture(scope="module")
def planted():
    table = encode(*waves(300, 0))
    return table, run(table, forest=8, **ONE_TREE)


def test_a_forest_predicts_better_than_the_chosen_tree_and_is_calibrated(planted):
    (schema, _), selection = planted
    fresh = [encode_as(schema, *waves(2000, 1))]
    one, many = evaluate(selection.model, fresh), evaluate(selection.forest, fresh)
    assert [tree.weight for tree in selection.forest.trees] == [1 / 8] * 8
    assert many["rmse"] < 0.8 * one["rmse"] and many["log_likelihood"] > one["log_likelihood"]
    assert 0.85 <= many["coverage_90"] <= 0.95


def test_a_members_bound_is_that_of_the_saved_posterior_on_the_true_weights():
    table = encode(*waves(60, 0))
    forest = run(table, forest=4, forest_blends=False, max_experts=1, restarts=1).forest
    problem = build_problem(*table, made_settings({"model": {"prior": {"sharing": "input"}}}))
    assert forest.sharing == "input" and all(tree.posterior.blend is None for tree in forest.trees)
    posterior, _, bound, *_ = forest.trees[0]
    assert Oracle(problem, posterior.topology).iterate(posterior)[2] == pytest.approx(bound)


def mix(x, t):
    return assembly.choose_mix(SearchSettings(), Runner(Workers(problem_of(*encode(x, t)))))[0]


def test_pure_noise_gets_cautious_trees():
    shares = mix(*waves(100, 0, noise=10))
    assert sum(share for recipe, share in shares.items() if recipe.likelihood_power == 1) > 0.5


def test_a_smooth_law_gets_blends_and_one_with_two_answers_gets_switches():
    def blended(x, t):
        return sum(share for recipe, share in mix(x, t).items() if recipe.blend)

    x, t = waves(150, 0, noise=0.02)
    forked = t / 4 + np.random.default_rng(0).choice([-1, 1], 150) * np.maximum(2 * x[:, 2], 0)
    assert blended(x, t) > 0.8 and blended(x, forked) == 0


@pytest.mark.parametrize("kind", [0, -1], ids=["switching", "blended"])
def test_a_trial_is_blind_to_the_rows_that_it_is_scored_on(kind):
    problem = problem_of(*encode(*waves(103, 0)))
    recipe = recipes(problem, with_blends=True)[kind]
    trial = ForestTree(Member(recipe, 0, seed=0, fold=2), 1)
    others, _ = trial_rows(problem, 0, 2)
    scored = np.isin(problem.data.t, assembly.held_out(problem, 0, 2).t)

    def weights_after_changing(rows):
        changed = replace(problem, data=problem.data._replace(t=problem.data.t + rows))
        return trial.perform(changed).fit.posterior.experts.mean

    assert scored.sum() == 21 and len(others.numbers) == 82
    assert np.array_equal(weights_after_changing(scored), weights_after_changing(0))
    assert not np.array_equal(weights_after_changing(~scored), weights_after_changing(0))


def test_no_row_is_held_out_twice():
    problem = problem_of(*encode(*waves(103, 0)))
    splits = [trial_rows(problem, 0, fold) for fold in trial_folds(problem)]
    assert sorted(row for _, held_out in splits for row in held_out.numbers) == list(range(103))


def test_stacking_finds_the_shares_of_a_mixture_and_prices_the_error_of_the_mean():
    rng = np.random.default_rng(0)
    t, weights = rng.normal(np.where(rng.random(4000) < 0.7, -2, 2)), np.ones(4000)
    logs, same = {"a": -((t + 2) ** 2) / 2, "b": -((t - 2) ** 2) / 2}, np.ones((4000, 1, 1))
    shares = stack(
        {name: [Record(logs[name][:, None], same, 0 * same, 1)] for name in logs}, weights
    )
    assert shares["a"] == pytest.approx(0.7, abs=0.02)
    # Independent errors of variances 1 and 4 are best averaged 4 to 1.
    errors = {"a": rng.normal(0, 1, (4000, 1, 1)), "b": rng.normal(0, 2, (4000, 1, 1))}
    shares = stack(
        {name: [Record(0 * t[:, None], errors[name], 0 * same, 1)] for name in errors}, weights
    )
    assert shares["a"] == pytest.approx(0.8, abs=0.02)


def test_a_recipe_that_is_beaten_on_both_counts_keeps_one_tree_in_sixteen():
    rng = np.random.default_rng(0)
    errors, logs = rng.normal(0, [[1], [1.2]], (2, 4000))[..., None, None], rng.normal(size=4000)
    records = {
        "good": [Record(logs[:, None] + 0.1, errors[0], 0 * errors[0], 1)],
        "beaten": [Record(-logs[:, None], errors[1], 0 * errors[1], 1)],
    }
    assert stack(records, np.ones(4000))["beaten"] == pytest.approx(1 / 16)


def test_what_is_left_once_small_shares_are_dropped_is_a_whole_mixture():
    assert main_shares({"a": 0.66, "b": 0.33, "c": 0.01}) == pytest.approx({"a": 2 / 3, "b": 1 / 3})
    problem = simulate("gaussian", 400)
    fold = Fold(problem.data, {"a": [fitted(problem, 3)]})
    assert sum(tree.weight for tree in fold.model(problem, {"a": 0.8}).trees) == pytest.approx(1)
    assert calibrate(problem, {"a": 0.8}, [fold]) == 1


@pytest.mark.parametrize("case", ["gaussian", "softmax"])
def test_calibration_undoes_a_spread_that_is_too_wide(case):
    problem = simulate(case, 1000)
    trial = fitted(problem, 3)
    posterior = widened(trial.fit.posterior, 1 / 0.7, classifies=case == "softmax")
    fold = Fold(problem.data, {"a": [trial._replace(fit=trial.fit._replace(posterior=posterior))]})
    assert calibrate(problem, {"a": 1}, [fold]) == 0.7


def test_a_member_predicts_the_same_once_shortened_and_given_more_inputs():
    x, t = waves(200, 0)
    twin = x[:, 0] + 1e-3 * x[:, 2]
    wide = problem_of(*encode(np.column_stack([x, twin]), t + 3 * x[:, 2]))
    narrow = wide.varied(wide.variant._replace(gate_entries=(0, 1, 2), expert_entries=(0, 1, 4)))
    fit = fit_switching(narrow, narrow.rows(), 4, np.random.default_rng(0), joint=False)
    short = shortened(fit.posterior, narrow.schema, wide.data.x[:64])
    assert not np.array_equal(short.experts.root, fit.posterior.experts.root)
    before, after = (
        predict(problem.model_of([Tree(posterior, 1.0, 0.0, np.full(4, 0.25))]), wide.data)
        for problem, posterior in (
            (narrow, fit.posterior),
            (wide, embedded(short, narrow.schema, wide.schema)),
        )
    )
    assert after.mean == pytest.approx(before.mean, abs=0.01)
    assert after.std == pytest.approx(before.std, rel=0.02)


def test_blends_see_every_column_and_switches_those_that_the_search_kept():
    whole = problem_of(*encode(*waves(50, 0)))
    problem = whole.varied(whole.variant._replace(gate_entries=(0, 1), expert_entries=(0, 3)))
    assert for_switching(problem).variant.gate_entries == (0, 1, 3)
    assert for_forest(problem).variant.gate_entries == (0, 1, 2, 3)


def test_trees_shrink_as_a_table_widens():
    def sizes(inputs):
        x = np.random.default_rng(0).normal(size=(2000, inputs))
        problem = problem_of(*encode(x, x[:, 0]))
        found = recipes(problem, with_blends=True)
        return max(r.experts for r in found if not r.blend), max(cost(problem, r) for r in found)

    (narrow, _), (wide, most_cost) = sizes(4), sizes(100)
    assert wide < narrow / 4 and most_cost < 1e9


@pytest.mark.parametrize("case", ["negbin", "masses", "censored", "two targets"])
def test_every_recipe_serves_other_families(case):
    problem = simulate(case, 150)
    tasks = [ForestTree(Member(r, 0, 0, spread=0.9), 1) for r in recipes(problem, with_blends=True)]
    trees = [task.perform(problem).tree(1 / len(tasks)) for task in tasks]
    assert {tree.posterior.blend is None for tree in trees} == {True, False}
    forest = model_from_bytes(model_bytes(for_forest(problem).model_of(trees)))
    line, fresh = problem.model_of([fitted(problem, 1).tree(1.0)]), [simulate(case, 500, 1).data]
    many, one = (evaluate(model, fresh, brief=True)["log_likelihood"] for model in (forest, line))
    assert many > one + 0.1


def test_any_first_few_members_are_in_proportion():
    order = list(islice(assembly.apportion({"a": 0.6, "b": 0.3, "c": 0.1}), 20))
    assert Counter(order[:10]) == {"a": 6, "b": 3, "c": 1}
    assert Counter(order) == {"a": 12, "b": 6, "c": 2}


def test_a_forest_of_classifiers():
    classes = 3
    x = np.random.default_rng(0).normal(size=(100, 2))
    labels = (np.arctan2(*x.T) / (2 * np.pi) % 1 * classes) // 1
    schema, data = encode(x, labels, classes)
    problem = build_problem(schema, data, made_settings({}))
    assert sorted(problem.dataset(problem.rows()).t[:, 0]) == sorted(labels)
    selection = run((schema, data), forest=2, max_experts=1, restarts=1)
    assert evaluate(selection.forest, [data])["accuracy"] > 0.9


@pytest.mark.parametrize("rows", [3, 10])
def test_a_forest_on_a_handful_of_rows(rows):
    table = encode(*waves(rows, 0))
    model = run(table, forest=3, max_experts=1, restarts=1).forest
    assert len(model.trees) == 3 and np.isfinite(evaluate(model, [table[1]])["log_likelihood"])
