from collections import Counter
from itertools import islice

import numpy as np
import pytest

from hme_cli.execution.runner import Runner
from hme_cli.execution.workers import Workers
from hme_cli.prediction.scores import evaluate
from hme_cli.search.forest import assembly
from hme_cli.search.forest.recipes import split_rows, trial_folds
from hme_cli.search.selection import build_problem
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


def test_a_members_bound_is_that_of_the_saved_posterior_on_the_true_weights(planted):
    table, selection = planted
    problem = build_problem(*table, made_settings({"model": {"prior": {"sharing": "input"}}}))
    posterior, _, bound, *_ = selection.forest.trees[0]
    assert selection.forest.sharing == "input"
    assert Oracle(problem, posterior.topology).iterate(posterior)[2] == pytest.approx(bound)


def test_pure_noise_gets_cautious_trees_and_a_sharp_law_bold_ones():
    def likelihood_power(x, t):
        problem = build_problem(*encode(x, t), made_settings({}))
        shares, _ = assembly._choose_mix(problem, 0, Runner(Workers(problem)))
        return sum(recipe.likelihood_power * share for recipe, share in shares.items())

    assert (
        likelihood_power(*waves(200, 0, noise=10)) < 1.5 < likelihood_power(*waves(200, 0, noise=0))
    )


def test_trials_are_scored_on_rows_that_they_were_not_fitted_to():
    problem = build_problem(*encode(*waves(103, 0)), made_settings({}))
    splits = [split_rows(problem, 0, fold) for fold in trial_folds(problem)]
    for fitted, held_out in splits:
        assert sorted([*fitted.numbers, *held_out.numbers]) == list(range(103))
    assert len({row for _, held_out in splits for row in held_out.numbers}) == 100


def test_any_first_few_members_are_in_proportion():
    order = list(islice(assembly._apportion({"a": 0.6, "b": 0.3, "c": 0.1}), 20))
    assert Counter(order[:10]) == {"a": 6, "b": 3, "c": 1}
    assert Counter(order) == {"a": 12, "b": 6, "c": 2}


@pytest.mark.parametrize("classes", [2, 3, 5])
def test_a_forest_of_classifiers(classes):
    x = np.random.default_rng(0).normal(size=(200, 2))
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
