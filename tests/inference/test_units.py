"""Shifting or scaling a column changes neither the bound nor, in its own units, a prediction."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from tests.inference.cases import both_methods, made_objective

SCALES = pd.Series({"a": 1e-6, "b": 250.0, "c": 1.0, "y": 4e5, "z": 0.003})
SHIFTS = pd.Series({"a": 0.0, "b": -40.0, "c": 1e6, "y": 3e7, "z": -1.0})


@both_methods
@pytest.mark.parametrize("targets", ["y", "yz"])
def test_units_do_not_matter(method, targets, hme, tmp_path):
    data = made_objective(rows=200, targets=len(targets)).problem.data
    values = np.hstack([data.x[:, 1:], data.t])
    plain = pd.DataFrame(values, columns=[*"abc", *targets])

    def fitted(name, table):
        file, out = tmp_path / f"{name}.csv", tmp_path / name
        table.to_csv(file, index=False)
        search = f"--method {method} --topology (E(EE)) --restarts 2 --jobs 1".split()
        search += ["--set", "inference.tolerance=1e-9"]
        hme("select", file, *(f"--target={target}" for target in targets), *search, "--out", out)
        printed = hme("predict", out / "model.npz", file, "--quantiles", 0.9).stdout
        bound = json.loads((out / "summary.json").read_bytes())["bound"]
        return bound, pd.read_csv(io.StringIO(printed))

    bound, predicted = fitted("plain", plain)
    moved_bound, moved = fitted("moved", (plain * SCALES + SHIFTS)[plain.columns])

    assert moved_bound == pytest.approx(bound, abs=1e-3)
    for target in targets:
        for statistic in ("mean", "top", "q0.9", "std"):
            column = f"{target}_{statistic}"
            restored = (moved[column] - SHIFTS[target] * (statistic != "std")) / SCALES[target]
            np.testing.assert_allclose(restored, predicted[column], atol=1e-3)
