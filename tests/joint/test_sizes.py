"""The table of sizes, and the intervals, against quadrature and against R."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from hme_cli import HMERegressor
from hme_cli.files import bundled
from hme_cli.prediction import doubt
from hme_cli.report.sizes import describe_sizes
from hme_cli.search import sizes
from hme_cli.search.sizes import SizeRow

pytestmark = pytest.mark.filterwarnings("ignore::hme_cli.estimators.DataWarning")
rng = np.random.default_rng(0)
X = rng.normal(size=(200, 1))
Y = np.where(rng.random(200) < 0.4, 2 + X[:, 0], -X[:, 0]) + rng.normal(0, 0.7, 200)
PLAIN = {"family": "gaussian", "gating": "constant", "restarts": 4}


@pytest.fixture
def selected(hme, tmp_path):
    """Gives the run's output, its sizes, and a function for its coefficients."""

    def run(table, *options):
        result = hme("select", table, "-j", 1, "--restarts", 8, "--out", tmp_path, *options)

        def coefficients(*options):
            return pd.read_csv(io.StringIO(hme("show", tmp_path, "--csv", *options).stdout))

        return result, pd.read_csv(tmp_path / "sizes.csv", index_col="experts"), coefficients

    return run


def test_the_evidence_is_nearer_to_quadrature_than_the_bound_is():
    """Two Poisson rates and a gate make three weights. Each has a Student-t for its prior."""
    counts = np.random.default_rng(1).poisson(np.repeat([4.0, 10.0], 30))
    config = {"model.prior.a": 2.0, "model.prior.b": 1.0}
    model = HMERegressor(family="poisson", topologies=["(EE)"], restarts=6, config=config)
    (row,) = model.fit(None, counts).sizes_
    grid, spacing = np.linspace(-2.5, 2.5, 101, retstep=True)
    gate, (values, times) = 2.5 * grid, np.unique(counts, return_counts=True)
    rates = np.exp(model.model_.schema.targets[0].centre + grid)
    chances, left = stats.poisson.pmf(values, rates[:, None]), special.expit(gate)
    mixed = (p * chances[:, None] + (1 - p) * chances for p in left)
    prior = stats.t(4, scale=np.sqrt(0.5)).logpdf
    joint = np.array([np.log(each) @ times for each in mixed])
    joint += prior(gate)[:, None, None] + prior(grid)[:, None] + prior(grid)
    # Bounds are for the standardised target.
    evidence = special.logsumexp(joint) + np.log(2.5 * spacing**3) + 60 * np.log(counts.std())
    assert evidence - row.bound > 1
    assert row.evidence == pytest.approx(evidence, abs=0.3)


@pytest.mark.parametrize(
    ("options", "estimates", "errors"),
    [  # flexmix's, by `refit`
        (
            ("--target", "yn", "--inputs", "x,x^2", "--family", "gaussian"),
            [(-0.21, 4.82, 0.036), (14.72, 9.85, -0.968)],
            [(1.009, 0.510, 0.050), (1.324, 0.592, 0.055)],
        ),
        (
            ("--target", "yp", "--inputs", "x", "--family", "poisson"),
            [(1.247, 0.065), (1.860, -0.161)],
            [(0.179, 0.027), (0.174, 0.039)],
        ),
    ],
    ids=["yn", "yp"],
)
def test_npreg_has_flexmixs_errors(selected, public_data, options, estimates, errors):
    table = public_data("mixtures/NPreg.csv")
    *_, coefficients = selected(table, *options, "--gating", "constant", "--topology", "(EE)")
    found = coefficients().dropna().query("term != '(noise)'")
    found = np.array(
        sorted(own[["estimate", "sd"]].values.tolist() for _, own in found.groupby("node"))
    )
    np.testing.assert_allclose(found[..., 1], errors, rtol=0.2)
    assert (np.abs(found[..., 0] - estimates) < np.divide(errors, 2)).all()


def test_npreg_has_flexmixs_criteria(selected, public_data):
    options = "--target", "yn", "--inputs", "x,x^2", "--family", "gaussian", "--max-experts", 3
    _, table, _ = selected(public_data("mixtures/NPreg.csv"), *options, "--gating", "constant")
    assert table.bound.idxmax() == table.bic.idxmin() == 2
    assert table.parameters[2] == 9
    assert table.total_log_likelihood[2] == pytest.approx(-642.5, abs=0.5)
    assert table.bic[2] == pytest.approx(1332.8, abs=1)
    assert table.icl[2] == pytest.approx(1369.2, abs=2)


def test_warpbreaks_has_lms_contrast(selected, public_data):
    options = "--target", "breaks", "--inputs", "wool,tension", "--family", "gaussian"
    _, table, coefficients = selected(
        public_data("textbook/warpbreaks.csv"), *options, "--topology", "E"
    )
    contrast = coefficients("--reference", "tension=H").set_index("term").loc["tension=L"]
    assert contrast.sd == pytest.approx(3.9, rel=0.2)
    assert contrast.estimate == pytest.approx(14.7, abs=3.9 / 2)
    assert table.parameters[1] == 5


def test_select_shows_the_sizes_and_so_does_a_finished_rerun(selected, tmp_path):
    arguments = bundled("data") / "toy.csv", "--target", "t", "--max-experts", 4
    result, table, _ = selected(*arguments)
    ranking = pd.read_csv(tmp_path / "ranking.csv").groupby("experts")
    assert ["experts", *table] == [
        *("experts", "topology", "bound", "weight", "evidence"),
        *("total_log_likelihood", "parameters", "bic", "icl"),
    ]
    np.testing.assert_allclose(table.weight, ranking.weight.sum())
    assert table.topology.equals(ranking.topology.first())
    for output in (result, selected(*arguments)[0]):
        assert f"{table.bic[3]:.1f}" in output.stderr
    assert json.loads((tmp_path / "summary.json").read_text())["prior"] == "weak"


def test_an_older_folder_has_no_sizes_and_still_gets_a_report(hme, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/run-format-2", tmp_path / "run")
    hme("report", folder, "--data", bundled("data") / "toy.csv")
    page = (folder / "report.html").read_text("utf-8")
    assert "stored without a joint covariance" in page and "BIC" not in page


def test_a_criterion_that_disagrees_is_named():
    one = SizeRow(1, "E", -12.0, 0.1, -11.0, -9.0, 3, 30.0, 30.0)
    two = SizeRow(2, "(EE)", -10.0, 0.8, -8.0, -2.0, 7, 29.0, 29.5)
    three = SizeRow(3, "(E(EE))", -11.0, 0.1, None, -1.0, 11, 40.0, 50.0)
    assert "would choose" not in " ".join(describe_sizes([one, two, three]))
    *_, last = describe_sizes(
        [one, two._replace(bic=31.0, icl=35.0), three._replace(evidence=-7.0)]
    )
    assert last == (
        "The bound chooses 2 experts, but the corrected evidence would choose 3, "
        "and BIC and ICL would choose 1."
    )


def test_a_weight_counts_as_repeated_rows():
    once = HMERegressor(**PLAIN, topologies=["(EE)"]).fit(X, Y)
    thrice = HMERegressor(**PLAIN, topologies=["(EE)"]).fit(X, Y, np.full(200, 3))
    (few,), (many,) = once.sizes_, thrice.sizes_
    assert many.total_log_likelihood == pytest.approx(3 * few.total_log_likelihood, rel=2e-3)
    assert many.bic == pytest.approx(7 * np.log(600) - 2 * many.total_log_likelihood)
    errors = (np.sort(model.coefficients()["sd"]) for model in (thrice, once))
    np.testing.assert_allclose(np.sqrt(3) * next(errors), next(errors), rtol=0.1)


def test_a_sample_stands_for_all_the_rows_and_keeps_a_rare_level(monkeypatch):
    rng = np.random.default_rng(3)
    x = np.column_stack([rng.normal(size=20_000), np.arange(20_000) % 1000 == 7])
    y = np.where(rng.random(20_000) < 0.4, 5, -x[:, 0]) + x[:, 1] + rng.normal(size=20_000)
    model = HMERegressor(**PLAIN, topologies=["(EE)"])
    whole = model.fit(x, y).coefficients()
    monkeypatch.setattr(sizes, "CHOSEN_ROWS", 4000)
    part = model.fit(x, y).coefficients()
    assert part["estimate"].equals(whole["estimate"]) and not part["sd"].equals(whole["sd"])
    np.testing.assert_allclose(part["sd"], whole["sd"], rtol=0.1)


def test_a_blend_has_a_likelihood_and_no_count():
    y = np.sin(2 * X[:, 0]) + 0.1 * np.random.default_rng(1).normal(size=200)
    model = HMERegressor(family="gaussian", gating="blend", topologies=["(E(EE))"]).fit(X, y)
    (row,) = model.sizes_
    assert row.total_log_likelihood == pytest.approx(model.log_density(X, y).sum(), abs=5)
    assert row.parameters is row.bic is row.icl is None
    assert (model.coefficients()["sd"] > 0).all()


def test_an_empty_expert_gets_wide_intervals_and_no_evidence():
    model = HMERegressor(**PLAIN, topologies=["(E(EE))"], prior="paper").fit(X, Y)
    shares = model.model_.trees[0].shares
    assert shares.min() * 200 < 0.5
    errors = model.coefficients().filter(term="(intercept)", target="y")["sd"].to_numpy()
    assert errors[shares.argmin()] > 3 * errors[shares.argmax()]
    assert model.sizes_[0].evidence is None
    assert "an expert may be empty" in " ".join(model.summary().split())


def test_an_unfinished_fit_gets_a_note():
    config = {"inference.max_iterations": 1}
    model = HMERegressor(**PLAIN | {"restarts": 1}, topologies=["(EE)"], config=config).fit(X, Y)
    assert "only rough" in " ".join(model.summary().split())
    assert model.coefficients()["sd"].is_finite().all()


def test_too_large_a_tree_keeps_qs_narrower_intervals_with_a_note(monkeypatch):
    joint = HMERegressor(**PLAIN, topologies=["(EE)"]).fit(X, Y)
    for module in (sizes, doubt):
        monkeypatch.setattr(module, "MOST_PARAMETERS", 6)
    apart = HMERegressor(**PLAIN, topologies=["(EE)"]).fit(X, Y)
    assert "The tree has 7 parameters" in apart.summary()
    assert (apart.coefficients()["sd"] < joint.coefficients()["sd"]).all()
