"""`evaluate` and `assign`."""

import io
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

ASSIGN = ("assign", "model.npz", "-")


def frame(result):
    return pl.read_csv(io.StringIO(result.stdout))


def test_evaluate_agrees_with_predict(hme, saved):
    saved(targets=2)
    scores = json.loads(hme("evaluate", "model.npz", "rows.csv", "--json").stdout)
    means = hme("predict", "model.npz", "rows.csv", "--columns", "z_mean", "--no-header").stdout
    errors = np.array(means.split(), float) - [99, 104, 90]
    assert " ".join(scores) == "rows log_likelihood rmse smse coverage_90 per_target crps baseline"
    assert scores["per_target"]["z"]["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    lines = [line.split() for line in hme("evaluate", ".", "rows.csv").stdout.splitlines()]
    assert ["rmse", f"{scores['rmse']:.4g}"] in lines
    assert ["baseline_smse", "1"] in lines


def test_evaluate_counts_only_labelled_rows(hme, saved):
    saved(classes=("no", "yes"))
    result = hme("evaluate", "model.npz", "-", "--json", stdin="a,b,y\n9,20,no\n9,20,\n9,20,yes\n")
    scores = json.loads(result.stdout)
    assert (scores["rows"], scores["accuracy"], scores["auc"]) == (2, 0.5, 0.5)
    assert "dropped 1 row" in result.stderr
    assert "'y'" in hme("evaluate", "model.npz", "-", stdin="a,b\n9,20\n", status=2).stderr


@pytest.mark.parametrize(("family", "value"), [("lognormal", 0), ("negbin", 2.5), ("poisson", -1)])
def test_an_impossible_target_is_named_and_spoils_no_score(hme, saved, family, value):
    saved(family=family)
    rows = f"a,b,n,y\n9,20,5,3\n9,20,5,{value}\n8,21,5,4\n"
    result = hme("evaluate", "model.npz", "-", "--json", stdin=rows)
    assert f"line 3: {value} is impossible" in result.stderr
    assert json.loads(result.stdout, parse_constant=pytest.fail)["impossible_rows"] == 1


def test_assign_writes_a_row_for_each_row(hme, saved):
    saved()
    found = frame(hme(*ASSIGN, "--keep", "id", stdin="id,a,b,y\nu,9,20,99\nv,9,20,\nw,8,21,104\n"))
    assert " ".join(found.columns) == (
        "id expert expert_probability expert1_probability expert2_probability "
        "expert3_probability entropy log_density y_cdf"
    )
    shares = found[:, 3:6].to_numpy()
    assert found["id"].to_list() == ["u", "v", "w"]
    assert found["log_density"].is_null().to_list() == [False, True, False]
    np.testing.assert_equal(found["expert"].to_numpy(), shares.argmax(axis=1) + 1)
    np.testing.assert_equal(found["expert_probability"].to_numpy(), shares.max(axis=1))


def test_assign_gives_classes_no_rank(hme, saved):
    saved(family="softmax")
    assert frame(hme(*ASSIGN, stdin="a,b,y\n9,20,q\n")).columns[-1] == "log_density"


def test_groups_are_found_by_their_labels(hme, saved):
    stored = saved(groups=("u", "v")).trees[0].memberships
    rows = "g,a,b,y\nnew,9,20,99\nv,9,20,90\nnew,12,18,103\n"
    shares = frame(hme(*ASSIGN, "--keep", "g", stdin=rows))[:, 3:6].to_numpy()
    np.testing.assert_allclose(shares[1:], [stored[1], shares[0]])
    weights = frame(hme("predict", "model.npz", "-", stdin=rows))["top_weight"]
    assert weights[1] == pytest.approx(stored[1].max())


@pytest.mark.parametrize("command", ["assign", "predict", "sample"])
def test_a_run_folders_model_is_not_overwritten(hme, saved, command):
    saved()
    before = Path("model.npz").read_bytes()
    assert "overwrite" in hme(command, ".", "rows.csv", "-o", "model.npz", status=2).stderr
    assert Path("model.npz").read_bytes() == before
