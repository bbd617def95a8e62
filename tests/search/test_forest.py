from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from hme_cli.config.settings import SearchSettings
from hme_cli.execution.runner import Runner
from hme_cli.execution.workers import Workers
from hme_cli.inference.fit import assess
from hme_cli.inference.problem import build_problem
from hme_cli.model.posterior import Tree
from hme_cli.prediction.predictive import predict
from hme_cli.prediction.scores import evaluate
from hme_cli.search.folds import trial_folds, trial_rows
from hme_cli.search.forest import assembly
from hme_cli.search.forest.finishing import embedded, shortened, widened
from hme_cli.search.forest.member import fit_switching
from hme_cli.search.forest.recipes import Member, for_forest, for_switching, recipes
from hme_cli.search.forest.stacking import LEVELS, Option, Record, records, stack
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
    """Each recipe's share."""
    runner, shares = Runner(Workers(problem_of(*encode(x, t)))), Counter()
    for option, share in assembly.choose_mix(SearchSettings(), runner).items():
        shares[option.recipe] += share
    return shares


def test_pure_noise_gets_cautious_trees():
    shares = mix(*waves(100, 0, noise=10))
    assert sum(share for recipe, share in shares.items() if recipe.likelihood_power < 2) > 0.5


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

    assert scored.sum() == 26 and len(others.numbers) == 77
    assert np.array_equal(weights_after_changing(scored), weights_after_changing(0))
    assert not np.array_equal(weights_after_changing(~scored), weights_after_changing(0))


def test_no_row_is_held_out_twice():
    problem = problem_of(*encode(*waves(103, 0)))
    splits = [trial_rows(problem, 0, fold) for fold in trial_folds(problem)]
    assert sorted(row for _, held_out in splits for row in held_out.numbers) == list(range(103))


def normal_record(t, means, width):
    """What two trials that predict normal distributions say of the targets t."""
    normals = stats.norm(np.broadcast_to(means, (2, len(t)))[..., None], width)
    return Record(
        normals.logpdf(t[:, None])[..., 0], (normals.ppf(LEVELS) - t[:, None])[:, :, None]
    )


def stacked(found):
    fold = {Option(name, 1.0): record for name, record in found.items()}
    shares = stack([fold], np.ones(2000), classifies=False)
    return {option.recipe: share for option, share in shares.items()}


def test_stacking_finds_the_shares_of_a_mixture():
    rng = np.random.default_rng(0)
    t = rng.normal(np.where(np.arange(2000) < 1400, -2, 2))
    found = {name: normal_record(t, mean, 1) for name, mean in {"a": -2, "b": 2, "c": 9}.items()}
    assert stacked(found) == pytest.approx({"a": 0.7, "b": 0.3, "c": 0}, abs=0.03)


def test_stacking_prefers_scatter_that_averages_out_to_an_error_that_trials_share():
    rng = np.random.default_rng(0)
    t, errors = rng.normal(size=2000), rng.normal(0, 0.8, (3, 2000))
    found = {"varied": normal_record(t, errors[:2], 1), "alike": normal_record(t, errors[2], 1)}
    assert stacked(found)["varied"] > 0.75


@pytest.mark.parametrize("case", ["gaussian", "softmax"])
@pytest.mark.parametrize("right", [0.6, 1.4])
def test_stacking_undoes_a_spread_that_is_wrong(case, right):
    problem, classifies = simulate(case, 1000), case == "softmax"
    trial = fitted(problem, 3)
    posterior = widened(trial.fit.posterior, 1 / right, classifies=classifies)
    trial = trial._replace(fit=trial.fit._replace(posterior=posterior))
    fold = records(problem, {"a": [trial, trial]}, problem.data)
    assert stack([fold], problem.data.weights, classifies=classifies)[Option("a", right)] > 0.6


@pytest.mark.parametrize("spread", [0.6, 1.4])
def test_a_spread_scales_the_doubt_that_keeps_a_classifier_unsure(spread):
    problem = simulate("nested", 30)
    lone = fit_switching(problem, problem.rows(), 1, np.random.default_rng(0), joint=False)
    experts, x = lone.posterior.experts, problem.data.x
    draws = np.random.default_rng(0).standard_normal((100_000, 1))
    doubts = np.linalg.norm(experts.root[0] @ x.T, axis=0)
    first = expit(x @ experts.mean[0, 0] / spread + spread * doubts * draws).mean(0)
    tree = Tree(widened(lone.posterior, spread, classifies=True), 1.0, 0.0, np.ones(1))
    chances = predict(problem.model_of([tree]), problem.data).probabilities
    assert chances[:, 0] == pytest.approx(first, abs=0.005)


def test_a_huge_target_counts_in_stackings_crps_as_any_other_in_the_tail():
    problem = simulate("lognormal", 1000)
    trials, data = {"a": [fitted(problem, 3)] * 2}, problem.data
    usual, huge = (
        records(problem, trials, data._replace(t=t))[Option("a", 1.0)]
        for t in (data.t, np.where(data.t == data.t.max(), 1e4, 1) * data.t)
    )
    assert np.array_equal(usual.errors, huge.errors)
    assert huge.log_densities.min() < usual.log_densities.min() - 10
    assert np.mean(usual.errors[..., -1] > 0) == pytest.approx(LEVELS[-1], abs=0.03)


def test_a_grove_learns_effects_that_add_up_better_than_one_tree_of_its_size():
    def table(rows, seed):
        x = np.random.default_rng(seed).uniform(-2, 2, (rows, 7))
        return x[:, 1:], (x[:, 1:] > np.linspace(-1, 1, 6)).sum(1) + 0.1 * x[:, 0]

    schema, data = encode(*table(400, 0))
    problem, fresh = problem_of(schema, data), [encode_as(schema, *table(1000, 1))]
    grove = recipes(problem, with_blends=True)[-1]
    errors = []
    for trees in (1, 8):
        recipe = grove._replace(experts=32, blend=grove.blend._replace(trees=trees))
        tree = ForestTree(Member(recipe, 0, 0), 1).perform(problem).tree(1.0)
        assert tree.posterior.topology.experts == 32 and tree.shares.sum() == pytest.approx(1)
        errors.append(evaluate(problem.model_of([tree]), fresh, brief=True)["rmse"])
    assert errors[1] < 0.8 * errors[0]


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


def test_a_member_drops_the_experts_that_own_no_rows():
    x = np.random.default_rng(0).normal(size=200)
    problem = for_switching(problem_of(*encode(x, x + np.random.default_rng(1).normal(size=200))))
    fit = fit_switching(problem, problem.rows(), 24, np.random.default_rng(0), joint=False)
    shares = assess(problem, fit, 200).shares
    assert len(shares) < 24 and 200 * shares.min() > 0.25


def test_blends_see_every_column_and_switches_those_that_the_search_kept():
    whole = problem_of(*encode(*waves(50, 0)))
    problem = whole.varied(whole.variant._replace(gate_entries=(0, 1), expert_entries=(0, 3)))
    assert for_switching(problem).variant.gate_entries == (0, 1, 3)
    assert for_forest(problem).variant.gate_entries == (0, 1, 2, 3)


def test_trees_shrink_as_a_table_widens():
    def sizes(inputs):
        x = np.random.default_rng(0).normal(size=(2000, inputs))
        return np.array(
            [r.experts for r in recipes(problem_of(*encode(x, x[:, 0])), with_blends=True)]
        )

    assert (sizes(100) < 0.6 * sizes(4)).all()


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
