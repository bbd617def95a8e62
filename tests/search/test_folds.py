import json

import numpy as np
import pandas as pd
import pytest

from hme_cli.errors import InputError
from hme_cli.execution.tasks import Task
from hme_cli.inference.problem import build_problem
from hme_cli.search.folds import Fold, pooled, split
from tests.search.problems import fit, read

RNG = np.random.default_rng(0)
X = RNG.normal(size=120)
LINE = {"x": X, "y": X + RNG.normal(0, 0.5, 120)}
GROUPED = LINE | {"g": [f"g{k % 10}" for k in range(120)]}


def test_each_row_is_held_out_once(tmp_path):
    problem = build_problem(*read(LINE, tmp_path))
    parts = [split(problem, Fold(number, 3, 0)) for number in range(3)]
    assert sorted(t for _, held in parts for t in held.t[:, 0]) == sorted(problem.data.t[:, 0])
    for rest, held in parts:
        assert len(rest) == 80 and not np.isin(held.t, rest.data.t).any()


def test_groups_stay_whole_and_are_new_to_their_folds_model(tmp_path):
    problem = build_problem(*read(GROUPED, tmp_path, data__groups="g"))
    rest, held = split(problem, Fold(1, 5, 0))
    labels = rest.table_schema.group_labels
    assert len(labels) == len(rest) == 8 and len(held.t) == 24
    assert held.groups.min() == 8
    label_of = {round(y, 9): g for y, g in zip(GROUPED["y"], GROUPED["g"], strict=True)}
    assert [labels[g] for g in rest.data.groups] == [
        label_of[round(t, 9)] for t in rest.data.t[:, 0]
    ]
    found = fit(GROUPED, tmp_path, data__groups="g", search__folds=2, search__max_experts=2)
    assert found.validation["rows"] == 120


def test_the_scores_are_those_of_least_squares_on_the_same_folds(tmp_path):
    keys = {"search__folds": 4, "search__max_experts": 1, "search__restarts": 1}
    problem, errors = build_problem(*read(LINE, tmp_path)), []
    for rest, held in (split(problem, Fold(number, 4, 0)) for number in range(4)):
        errors.extend(held.x @ np.linalg.lstsq(rest.data.x, rest.data.t)[0] - held.t)
    validation = fit(LINE, tmp_path, **keys).validation
    assert validation["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=2e-3)
    assert [fold["rows"] for fold in validation["per_fold"]] == [30] * 4


def test_scores_are_pooled_as_over_all_the_rows():
    folds = [{"rows": 1, "rmse": 1.0, "auc": None}, {"rows": 3, "rmse": 3.0, "auc": 0.5}]
    assert pooled(folds, [1, 3]) == {"rows": 4, "rmse": pytest.approx(7**0.5), "auc": None}


@pytest.mark.parametrize("folds", [1, 121])
def test_an_impossible_number_of_folds_is_refused(folds, tmp_path):
    with pytest.raises(InputError, match="--folds"):
        fit(LINE, tmp_path, search__folds=folds)


def test_folds_change_no_model_and_are_resumed_from_the_journal(hme, tmp_path, monkeypatch):
    pd.DataFrame(LINE).to_csv(tmp_path / "line.csv", index=False)
    out, search = tmp_path / "run", ["--max-experts", 2, "--restarts", 3, "--jobs", 1]
    command = ["select", tmp_path / "line.csv", "--target", "y", *search, "--out", out]
    hme(*command)
    ranking = (out / "ranking.csv").read_text()
    assert "3-fold cross-validation" in hme(*command, "--folds", 3).stderr
    assert (out / "ranking.csv").read_text() == ranking

    first = json.loads((out / "summary.json").read_text())["validation"]
    (out / "summary.json").unlink()
    monkeypatch.setattr(Task, "outcome", lambda *_: pytest.fail("a task was repeated"))
    hme(*command, "--folds", 3)
    assert json.loads((out / "summary.json").read_text())["validation"] == first
