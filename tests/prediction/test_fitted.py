"""What prediction promises of models that were really fitted."""

import numpy as np
import pytest

from hme_cli.files import bundled
from hme_cli.prediction.predictive import predict
from hme_cli.report.analysis.variables import rows_at
from hme_cli.storage.file import load_model
from scripts.make_data import reach, two_link_arm
from scripts.paper_modes import mode_scores, solutions


@pytest.fixture(scope="module")
def arm(hme, tmp_path_factory):
    folder = tmp_path_factory.mktemp("arm")
    hme("select", "--config", "arm.yaml", "--jobs", 1, "--out", folder)
    return folder / "model.npz"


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


def test_the_exact_solutions_reach_their_positions():
    positions = two_link_arm(100, np.random.default_rng(0))[:, :2]
    for angles in solutions(positions).transpose(1, 0, 2):
        np.testing.assert_allclose(reach(angles), positions)


def test_modes_solve_the_two_link_arm(arm):
    scores = mode_scores(load_model(arm))
    assert scores["both, where the elbow angles differ by over 1"] >= 0.9
    assert scores["just the one, where there is one"] >= 0.9


def test_several_modes_are_noted_only_where_the_mean_is_written(hme, arm):
    command = ("predict", arm, bundled("data") / "arm-test.csv")
    assert "several modes" in hme(*command).stderr
    assert hme(*command, "--columns", "theta1_top").stderr == ""
    one_solution = "x1,x2\n0.85,0.15\n0.2,0.85\n"
    assert hme("predict", arm, "-", stdin=one_solution).stderr == ""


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
