from dataclasses import replace

import numpy as np
import pytest

from hme_cli.inference.blend.design import Design, room_for
from hme_cli.inference.blend.outcome import fit_blend
from hme_cli.inference.problem import build_problem
from hme_cli.model.posterior import Tree
from hme_cli.model.topology import Topology
from hme_cli.prediction.predictive import predict
from hme_cli.search.folds import Fold, split, trial_rows
from hme_cli.search.forest.finishing import embedded
from hme_cli.search.forest.member import fit_switching, run_member
from hme_cli.search.forest.recipes import Member, for_forest, recipes
from hme_cli.search.forest.scoring import scored
from hme_cli.storage.file import model_bytes, model_from_bytes
from tests.search.problems import fit, read

EFFECTS = np.array([0.3, -1.0, 0.8, 0.0, -0.5, 1.2, -1.4, 0.6, 1.6, -0.2])


def graded(rows):
    """A bent function of a sum, to which each level of two categories adds its own amount."""
    rng = np.random.default_rng(0)
    size, (grade, batch) = rng.normal(size=rows), rng.integers(10, size=(2, rows))
    total = size + EFFECTS[grade] + EFFECTS[::-1][batch]
    y = total + 2 * np.tanh(2 * total) + rng.normal(0, 0.1, rows)
    letters = np.array(list("abcdefghij"))
    return {"grade": letters[grade], "size": size, "batch": letters[batch], "y": y}


def problem_in(folder, columns, **keys):
    return build_problem(*read(columns, folder, **{"model__family": "gaussian"} | keys))


def test_a_score_follows_the_levels_effects(tmp_path):
    columns = graded(1000)
    problem = problem_in(tmp_path, columns)
    new, scores = scored(problem, problem.rows(), np.random.default_rng(0), blended=False)
    assert [feature.column for feature in new.schema.used] == ["grade", "size", "batch"]
    grade = next(iter(scores))
    levels = [e for e, f in enumerate(problem.schema.features, 1) if f.column == "grade"]
    names = [problem.schema.features[entry - 1].level for entry in levels]
    truth = EFFECTS[["abcdefghij".index(name) for name in names]]
    found = np.corrcoef(new.data.x[:, grade], truth[problem.data.x[:, levels].argmax(1)])
    assert abs(found[0, 1]) > 0.97


def test_a_score_is_blind_to_held_out_rows(tmp_path):
    problem = problem_in(tmp_path, graded(100))
    rows, held_out = trial_rows(problem, 0, 0)

    def after_changing(numbers):
        t = problem.data.t + np.isin(np.arange(100), numbers)[:, None]
        changed = replace(problem, data=problem.data._replace(t=t))
        return scored(changed, rows, np.random.default_rng(0), blended=False)[0].data.x

    assert np.array_equal(after_changing(held_out.numbers), after_changing([]))
    assert not np.array_equal(after_changing(rows.numbers[:9]), after_changing([]))


@pytest.mark.parametrize("kind", ["switch", "blend", "masses", "full noise"])
def test_a_tree_predicts_the_same_once_its_weights_are_spread_over_the_levels(tmp_path, kind):
    columns, keys = graded(200), {}
    if kind == "masses":
        columns["y"], keys = columns["y"].clip(-3), {"model__point_masses": ["-3"]}
    if kind == "full noise":
        columns["u"] = columns["y"] + np.random.default_rng(1).normal(size=200)
        keys = {"data__targets": ["y", "u"], "model__noise": "full"}
    problem, rng = problem_in(tmp_path, columns, **keys), np.random.default_rng(0)
    new, scores = scored(problem, problem.rows(), rng, blended=kind in ("blend", "masses"))
    if kind in ("blend", "masses"):
        design = Design(room_for(new, 4, 4), 4)
        posterior = fit_blend(new, new.rows(), Topology.balanced(3), design, rng).fit.posterior
    else:
        posterior = fit_switching(new, new.rows(), 3, rng, joint=False).posterior
    spread = embedded(posterior, new.schema, problem.schema, scores)
    shares = np.full(posterior.topology.experts, 1 / posterior.topology.experts)
    before = predict(new.model_of([Tree(posterior, 1.0, 0.0, shares)]), new.data)
    stored = model_bytes(problem.model_of([Tree(spread, 1.0, 0.0, shares)]))
    after = predict(model_from_bytes(stored), problem.data)
    assert len(scores) == 2
    assert after.log_density(problem.data.t) == pytest.approx(before.log_density(new.data.t))


def test_only_a_switching_tree_scores_a_large_category(tmp_path):
    columns = graded(400) | {"town": [f"t{n % 40}" for n in range(400)]}
    problem, rng = problem_in(tmp_path, columns), np.random.default_rng(0)
    counts = [len(scored(problem, problem.rows(), rng, blended)[1]) for blended in (False, True)]
    assert counts == [3, 2]


def test_scores_make_a_large_tree_predict_better(tmp_path):
    problem, fresh = split(problem_in(tmp_path, graded(600)), Fold(0, 3, 0))
    recipe = recipes(problem, with_blends=False)[0]

    def error(recipe):
        trees = [run_member(problem, Member(recipe, n, 0)).tree(1 / 4) for n in range(4)]
        return np.std(predict(for_forest(problem).model_of(trees), fresh).mean - fresh.t)

    assert error(recipe) < 0.8 * error(recipe._replace(scored=False))


def test_a_shared_category_keeps_one_effect_in_every_expert(tmp_path):
    keys = {"data__shared_inputs": ["grade"], "search__forest": 3, "model__family": "gaussian"}
    forest = fit(graded(150), tmp_path, search__max_experts=1, **keys).forest
    for tree in forest.trees:
        shared = tree.posterior.experts.mean[..., forest.schema.shared_places]
        assert shared.any() and np.ptp(shared, axis=0) == pytest.approx(0, abs=1e-9)
