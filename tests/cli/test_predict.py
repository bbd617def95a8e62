import csv
import io
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hme_cli.prediction.predictive import predict
from tests.model.made import KINDS, made_model, with_posterior

X = np.array([[1, 0, 0], [1, -1, 1], [1, 1.5, -1]])  # rows.csv, standardised
PREDICT = ("predict", "model.npz", "rows.csv")


def table(result):
    header, *rows = csv.reader(io.StringIO(result.stdout))
    return dict(zip(header, map(np.array, zip(*rows, strict=True)), strict=True))


def test_regression_columns(hme, saved):
    expected = predict(saved(targets=2, full=True), X)
    found = table(hme(*PREDICT, "--quantiles", "0.05,0.95"))
    assert " ".join(found) == (
        "y_mean y_std y_top z_mean z_std z_top top_expert top_weight "
        "y_q0.05 y_q0.95 z_q0.05 z_q0.95"
    )
    np.testing.assert_allclose(found["z_mean"].astype(float), expected.mean[:, 1])
    np.testing.assert_allclose(found["y_q0.95"].astype(float), expected.quantile(0.95)[:, 0])


def test_components_add_up_to_the_summary(hme, saved):
    saved(**KINDS["forest"])
    found = {name: v.astype(float) for name, v in table(hme(*PREDICT, "--components")).items()}
    weights, means, stds = (
        np.array([found[pattern.format(expert)] for expert in range(1, 8)])
        for pattern in ("expert{}_weight", "y_expert{}_mean", "y_expert{}_std")
    )
    np.testing.assert_allclose(weights.sum(0), 1)
    np.testing.assert_allclose((weights * means).sum(0), found["y_mean"])
    second_moment = (weights * (means**2 + stds**2)).sum(0)
    np.testing.assert_allclose(second_moment - found["y_mean"] ** 2, found["y_std"] ** 2)
    np.testing.assert_equal(found["top_expert"], weights.argmax(0) + 1)
    np.testing.assert_equal(found["y_top"], means[weights.argmax(0), range(3)])


def test_above_is_the_chance_of_exceeding_a_quantile(hme, saved):
    limit = f"{predict(saved(), X).quantile(0.8)[1, 0]:.6f}"
    found = table(hme(*PREDICT, "--above", f"-5,{limit}"))
    assert list(found)[-2:] == ["y_above-5", f"y_above{limit}"]
    assert float(found[f"y_above{limit}"][1]) == pytest.approx(0.2, abs=1e-5)


def test_a_count_scales_with_its_exposure_and_has_whole_quantiles(hme, saved):
    saved(family="negbin")
    rows = "a,b,n\n10,20,2\n10,20,2000\n"
    found = table(hme("predict", "model.npz", "-", "--quantiles", 0.9, "--modes", 1, stdin=rows))
    assert float(found["y_mean"][1]) == pytest.approx(1000 * float(found["y_mean"][0]))
    assert all(cell.isdecimal() for cell in [*found["y_q0.9"], *found["y_mode1"]])


@pytest.mark.parametrize(("trees", "advice"), [(1, "Use y_top"), (2, "Use --modes 1")])
def test_the_note_on_modes_recommends_the_top_expert_only_for_one_tree(hme, saved, trees, advice):
    model = made_model(["(EE)"])
    gates, experts = model.trees[0].posterior.gates, model.trees[0].posterior.experts
    apart = experts._replace(mean=np.array([[[-3.0, 0, 0]], [[3, 0, 0]]]))
    (tree,) = with_posterior(model, gates=gates._replace(mean=0 * gates.mean), experts=apart).trees
    saved(replace(model, trees=(tree._replace(weight=1 / trees),) * trees))
    assert advice in hme(*PREDICT).stderr


def test_class_columns(hme, saved):
    expected = predict(saved(classes=("007", "=1+1", "b,c")), X).probabilities
    found = table(hme(*PREDICT))
    assert list(found) == ["y", "p_007", "p_=1+1", "p_b,c"]
    np.testing.assert_allclose(found["p_b,c"].astype(float), expected[:, 2])
    np.testing.assert_equal(found["y"], np.take(["007", "'=1+1", "b,c"], expected.argmax(1)))
    assert "classifier" in hme(*PREDICT, "--modes", 2, status=2).stderr


def test_keep_columns_and_no_header(hme, saved):
    saved()
    result = hme(*PREDICT, "--keep", "id,a", "--columns", "a,id", "--no-header")
    assert result.stdout == "10,first\n8,second\n13,third\n"


def test_a_kept_column_does_not_hide_the_label(hme, saved):
    saved(classes=("no", "yes"))
    found = table(hme(*PREDICT, "--keep", "y"))
    assert found["y_input"].tolist() == ["101", "95", "108"]
    assert set(found["y"]) <= {"no", "yes"}


def test_absent_modes_are_empty_cells(hme, saved):
    saved(spellings=["E"])
    result = hme(*PREDICT, "--modes", 2)
    found = table(result)
    np.testing.assert_allclose(found["y_mode1"].astype(float), found["y_mean"].astype(float))
    assert set(found["y_mode2"]) == set(found["mode2_weight"]) == {""}
    assert result.stderr == ""


def test_standard_input_and_an_output_file(hme, saved):
    saved()
    hme("predict", "model.npz", "-", "-o", "out.csv", stdin=Path("rows.csv").read_text())
    assert Path("out.csv").read_text() == hme(*PREDICT).stdout


def test_a_failure_leaves_the_old_output(hme, saved):
    saved()
    Path("out.csv").write_text("old")
    result = hme("predict", "model.npz", "-", "-o", "out.csv", stdin="a\n1\n", status=2)
    assert "'b'" in result.stderr
    assert Path("out.csv").read_text() == "old"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--quantiles", "5"], "Write 5% as 0.05"),
        (["--quantiles", "half"], "'half' is not a number"),
        (["--above", "nan"], "'nan' is not a value"),
        (["--columns", "y_maen"], "Did you mean 'y_mean'"),
        (["--keep", "idd"], "'idd'"),
        (["-o", "rows.csv"], "would overwrite"),
        (["-o", "model.npz"], "would overwrite"),
    ],
)
def test_bad_options_are_explained(hme, saved, options, message):
    saved()
    result = hme(*PREDICT, *options, status=2)
    assert message in result.stderr
    assert result.stdout == ""


def test_swapped_arguments_are_explained(hme, saved):
    saved()
    assert "not an hme model" in hme("predict", "rows.csv", "model.npz", status=2).stderr


def test_a_closed_pipe_ends_quietly(saved):
    saved()
    Path("rows.csv").write_text("a,b\n" + "10,20\n" * 100_000)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-m", "hme_cli", *PREDICT], **pipes) as process:
        assert process.stdout.readline().startswith(b"y_mean")
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        ([*PREDICT, "--quantiles", "0.9"], {"numba", "joblib", "scipy", "matplotlib", "sklearn"}),
        (["--help"], {"numpy", "polars", "rich", "yaml"}),
    ],
)
def test_heavy_libraries_stay_unloaded(saved, arguments, unwanted):
    saved()
    command = [sys.executable, "-X", "importtime", "-m", "hme_cli", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "click" in loaded
    assert not loaded & unwanted


@pytest.mark.parametrize(
    ("kind", "names"),
    [({"targets": 2}, ["y_mean", "z_mean"]), ({"classes": ("no", "yes")}, ["p_no", "p_yes"])],
)
def test_a_mean_interval_adds_two_columns_for_each_mean(hme, saved, kind, names):
    saved(**kind)
    plain = pd.read_csv(io.StringIO(hme("predict", "model.npz", "rows.csv").stdout))
    result = hme("predict", "model.npz", "rows.csv", "--mean-interval", 0.9)
    table = pd.read_csv(io.StringIO(result.stdout))
    assert list(table) == [*plain, *(f"{name}_{end}" for name in names for end in ("low", "high"))]
    for name in names:
        assert table[name].between(table[f"{name}_low"], table[f"{name}_high"]).all()
    assert "stored without a joint covariance" in result.stderr
    refused = hme("predict", "model.npz", "rows.csv", "--mean-interval", 90, status=2)
    assert "Write 95% as 0.95" in refused.stderr


def test_a_run_folders_forest_is_not_passed_over_in_silence(hme, saved, tmp_path):
    saved()
    assert "forest" not in hme("predict", ".", "rows.csv").stderr
    (tmp_path / "forest.npz").write_bytes((tmp_path / "model.npz").read_bytes())
    assert "name forest.npz" in hme("predict", ".", "rows.csv").stderr
    assert "forest" not in hme("predict", "model.npz", "rows.csv").stderr
