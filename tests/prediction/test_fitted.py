"""What prediction promises of models that were really fitted."""

import numpy as np
import pytest

from hme_cli.prediction.predictive import predict
from hme_cli.report.analysis.variables import rows_at
from hme_cli.storage.file import load_model


def fit_line(hme, folder, targets, *options):
    """Fits noisy lines in one input, and gives the model and its encoded training inputs."""
    rng = np.random.default_rng(0)
    x = rng.uniform(size=150)
    table = np.column_stack([x, x[:, None] + rng.normal(0, 0.1, (150, targets))])
    np.savetxt(
        folder / "line.csv", table, "%f", ",", header="x,y,z"[: 1 + 2 * targets], comments=""
    )
    options += ("--target", "y", "--target", "z")[: 2 * targets]
    hme("select", folder / "line.csv", "--restarts", 2, "--jobs", 1, "--out", folder, *options)
    model = load_model(folder / "model.npz")
    return model, rows_at(model, x)


@pytest.mark.parametrize(("targets", "noise"), [(1, "isotropic"), (2, "isotropic"), (2, "full")])
def test_remoteness_is_one_for_an_experts_own_rows(hme, tmp_path, targets, noise):
    model, x = fit_line(hme, tmp_path, targets, "--topology", "E", "--set", f"model.noise={noise}")
    assert predict(model, x).components.remoteness.mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("targets", "noise"), [(1, "isotropic"), (2, "full")])
def test_idle_experts_leave_the_spread_sane(hme, tmp_path, targets, noise):
    options = "--min-experts", 8, "--set", f"model.noise={noise}"
    model, x = fit_line(hme, tmp_path, targets, *options)
    found = predict(model, x)
    assert model.trees[0].shares.min() * model.rows < 1
    assert (found.std < 0.2).all()
    assert (found.quantile(0.999) - found.quantile(0.001) < 2).all()
