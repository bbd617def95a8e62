"""Known results, reached through the command with its defaults and the bundled configs."""

import io
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from hme_cli.model.enumeration import count_topologies
from hme_cli.storage.file import load_model
from scripts import make_data
from scripts.paper_modes import mode_scores, solutions

DATA = Path(__file__).parents[1] / "data"


class Run(NamedTuple):
    folder: Path
    summary: dict

    def best_by_size(self):
        return pd.read_csv(self.folder / "ranking.csv").groupby("experts").bound.max()


@pytest.fixture(scope="module")
def select(hme, tmp_path_factory):
    def run(*arguments):
        folder = tmp_path_factory.mktemp("run")
        hme("select", *arguments, "--jobs", 1, "--out", folder)
        return Run(folder, json.loads((folder / "summary.json").read_bytes()))

    return run


@pytest.fixture(scope="module")
def arm(select):
    return select("--config", "arm.yaml", "--restarts", 20)


@pytest.fixture
def kin8nm(public_data):
    """Naming the file keeps a config from downloading it."""
    return public_data("kin8nm.csv")


def test_the_bundled_data_are_what_the_script_makes(tmp_path):
    make_data.main(tmp_path)
    for made in tmp_path.iterdir():
        pd.testing.assert_frame_equal(pd.read_csv(made), pd.read_csv(DATA / made.name), atol=2e-6)


def test_the_toy_problems_bound_peaks_at_three_experts(select):
    bounds = select("--config", "toy.yaml").best_by_size()
    assert bounds[2] < bounds[3] > bounds[4] > bounds[5]


def test_the_tight_bound_cannot_tell_three_experts_from_four(select):
    """As toy.yaml says."""
    bounds = select("--config", "toy.yaml", "--method", "tight", "--restarts", 40).best_by_size()
    assert bounds.idxmax() in (3, 4)
    assert abs(bounds[3] - bounds[4]) < 2
    assert bounds[2] < bounds[3] - 50


def test_the_arms_most_probable_expert_reaches_the_point(arm, hme):
    wanted = pd.read_csv(DATA / "arm-test.csv")[["x1", "x2"]]
    printed = hme("predict", arm.folder / "model.npz", DATA / "arm-test.csv").stdout
    angles = pd.read_csv(io.StringIO(printed))[["theta1_top", "theta2_top"]].to_numpy()
    assert load_model(arm.folder).trees[0].shares.min() > 0.01  # every expert is of use
    assert np.linalg.norm(make_data.reach(angles) - wanted, axis=1).mean() <= 0.006


def test_the_exact_solutions_reach_their_positions():
    positions = make_data.two_link_arm(100, np.random.default_rng(0))[:, :2]
    for angles in solutions(positions).transpose(1, 0, 2):
        np.testing.assert_allclose(make_data.reach(angles), positions)


def test_modes_solve_the_two_link_arm(arm):
    scores = mode_scores(load_model(arm.folder))
    assert scores["both, where the elbow angles differ by over 1"] >= 0.9
    assert scores["just the one, where there is one"] >= 0.9


def test_several_modes_are_noted_only_where_the_mean_is_written(hme, arm):
    command = ("predict", arm.folder, DATA / "arm-test.csv")
    assert "several modes" in hme(*command).stderr
    assert hme(*command, "--columns", "theta1_top").stderr == ""
    one_solution = "x1,x2\n0.85,0.15\n0.2,0.85\n"
    assert hme("predict", arm.folder, "-", stdin=one_solution).stderr == ""


def test_full_noise_suits_the_arm_better(arm, select):
    full = select("--config", "arm.yaml", "--set", "model.noise=full", "--restarts", 3).summary
    assert full["bound"] > arm.summary["bound"]
    assert full["test"]["log_likelihood"] > arm.summary["test"]["log_likelihood"]


def test_a_tree_beats_a_line_on_the_simulated_eight_link_arm(select):
    line, tree = (select("--config", "arm8.yaml", "--topology", t) for t in ("E", "((EE)(EE))"))
    assert tree.summary["bound"] > line.summary["bound"]
    assert tree.summary["test"]["smse"] < line.summary["test"]["smse"]


def test_kin8nm_with_a_lone_expert(select, kin8nm):
    summary = select(kin8nm, "--config", "kin8nm.yaml", "--topology", "E").summary
    assert summary["bound"] == pytest.approx(-1195.6025, abs=1e-4)


def test_kin8nm_does_as_well_as_in_the_paper(select, kin8nm):
    run = select(kin8nm, "--config", "kin8nm.yaml")
    starts = pd.read_csv(run.folder / "runs.csv").groupby("topology").size()
    assert len(starts) == 47 and starts[run.summary["topology"]] >= 3
    assert run.summary["bound"] >= -861
    assert run.summary["test"]["smse"] <= 0.249


def test_kin8nm_by_the_papers_method(select, kin8nm):
    """Only the trees of up to four experts, the size that the paper chose, to save minutes."""
    smaller = "--max-experts", 4, "--restarts", 20
    summary = select(kin8nm, "--config", "kin8nm-paper.yaml", *smaller).summary
    assert summary["bound"] >= -900
    assert summary["test"]["smse"] <= 0.28


def test_kin8nm_with_a_forest(select, kin8nm):
    summary = select(kin8nm, "--config", "kin8nm.yaml", "--topology", "E", "--forest", 16).summary
    assert summary["forest"]["test"]["smse"] <= 0.10


def test_ripleys_synth(select, public_data):
    """Without the lower limit, a lone expert has the best bound on these 250 rows."""
    train, test = (public_data(f"classification/synth.{part}") for part in ("tr", "te"))
    task = ["--target", "yc", "--task", "classification"]
    summary = select(train, *task, "--test", test, "--min-experts", 2).summary
    assert 1 - summary["test"]["accuracy"] <= 0.10


def test_banana(select, public_data):
    task = ["--target", "Class", "--task", "classification"]
    rows = ["--set", "data.train_rows=[0, 1000]", "--set", "data.test_rows=[1000, 5300]"]
    scores = select(public_data("classification/banana.dat"), *task, *rows).summary["test"]
    assert 1 - scores["accuracy"] <= 0.10
    assert -scores["log_likelihood"] <= 0.24


def test_penguin_species(select, tmp_path):
    """Every third bird is held out."""
    birds = pd.read_csv(DATA / "penguins.csv")
    train, test = tmp_path / "train.csv", tmp_path / "test.csv"
    birds[birds.index % 3 > 0].to_csv(train, index=False)
    birds[birds.index % 3 == 0].to_csv(test, index=False)
    run = select(train, "--config", "penguins.yaml", "--target", "species", "--test", test)
    assert run.summary["test"]["accuracy"] >= 0.97


# Maximum likelihood in R, from flexmix, mixtools, MASS and survival.


@pytest.fixture(scope="module")
def analyse(select, hme, public_data):
    """Returns the run, and each expert's coefficients, in order of the intercept."""

    def run(name, *arguments):
        found = select(public_data(f"mixtures/{name}.csv"), "--target", *arguments)
        table = pd.read_csv(io.StringIO(hme("show", found.folder, "--csv").stdout))
        nodes = table[table.node.str.startswith("expert")].set_index("term").groupby("node")
        return found, sorted((own for _, own in nodes), key=lambda own: own.estimate["(intercept)"])

    return run


def assert_near(experts, terms, published):
    """Within two posterior standard deviations."""
    for expert, values in zip(experts, published, strict=True):
        np.testing.assert_array_less(abs(expert.estimate[terms] - [*values]), 2 * expert.sd[terms])


def assigned(hme, run, path, keep):
    return pd.read_csv(io.StringIO(hme("assign", run.folder, path, "--keep", keep).stdout))


def test_npreg_has_a_line_and_a_parabola(analyse, hme, public_data):
    run, experts = analyse(
        "NPreg", "yn", "--inputs", "x,x^2", "--gating", "constant", "--restarts", 10
    )
    assert_near(experts, ["(intercept)", "x", "x^2"], [(-0.21, 4.82, 0.036), (14.72, 9.85, -0.968)])
    assert [expert.estimate["(noise)"] for expert in experts] == pytest.approx([3.48] * 2, rel=0.1)
    rows = assigned(hme, run, public_data("mixtures/NPreg.csv"), "class")
    agreeing = (rows.expert == rows["class"]).sum()
    assert max(agreeing, 200 - agreeing) >= 189


def test_npreg_has_two_poisson_regressions(analyse):
    model = ["--family", "poisson", "--gating", "constant", "--topology", "(EE)"]
    _, experts = analyse("NPreg", "yp", "--inputs", "x", *model)
    assert_near(experts, ["(intercept)", "x"], [(1.247, 0.065), (1.860, -0.161)])


def test_betablocker_has_three_kinds_of_centre(analyse):
    roles = ["--trials", "Total", "--groups", "Center", "--gating", "constant"]
    model = ["--topology", "(E(EE))", "--set", "model.random_intercepts=false"]  # as flexmix has it
    run, experts = analyse("betablocker", "Deaths", *roles, *model)
    published = [(-2.92, -0.08), (-2.25, -0.26), (-1.58, -0.33)]
    for expert, (control, effect) in zip(experts, published, strict=True):
        assert contrast(expert, "Treatment", "Treated", "Control") == near(expert, effect)
        assert level(expert, "Treatment", "Control") == pytest.approx(control, abs=0.2)
    (tree,) = load_model(run.folder).trees
    assert sorted(np.bincount(tree.memberships.argmax(axis=1))) == [5, 5, 12]


def test_tonedata_has_a_flat_line_and_the_diagonal(analyse):
    _, experts = analyse("tonedata", "tuned", "--family", "gaussian", "--topology", "(EE)")
    assert_near(experts, ["(intercept)", "stretchratio"], [(-0.019, 0.992), (1.916, 0.043)])


def test_biochemists_articles_are_negative_binomial(analyse):
    model = "bioChemists", "art", "--inputs", "fem,mar,kid5,phd,ment", "--topology", "E"
    run, (expert,) = analyse(*model)
    assert_near([expert], ["kid5", "ment"], [(-0.176, 0.029)])
    assert contrast(expert, "fem", "Women", "Men") == pytest.approx(-0.216, abs=0.07)
    assert contrast(expert, "mar", "Married", "Single") == pytest.approx(0.150, abs=0.08)
    assert load_model(run.folder).trees[0].posterior.dispersion == pytest.approx([2.26], rel=0.15)
    poisson, _ = analyse(*model, "--family", "poisson")
    fits = [pd.read_csv(r.folder / "sizes.csv").total_log_likelihood[0] for r in (run, poisson)]
    assert run.summary["family"] == "negbin" and fits[0] - fits[1] == pytest.approx(90, abs=1)


def test_insurance_claims_are_poisson_per_holder(analyse):
    columns = ["--exposure", "Holders", "--set", "data.categorical=[District]", "--restarts", 5]
    run, (expert,) = analyse("Insurance", "Claims", *columns)
    assert run.summary["family"] == "poisson"
    assert contrast(expert, "Group", ">2l", "<1l") == pytest.approx(0.563, abs=0.07)
    assert contrast(expert, "Age", ">35", "<25") == pytest.approx(-0.537, abs=0.07)


def test_lung_survival_is_log_normal_and_censored(analyse):
    model = ["--family", "lognormal", "--censored", "censored", "--topology", "E"]
    _, (expert,) = analyse("lung", "time", *model)
    assert_near([expert], ["(intercept)", "age", "sex", "ph.ecog"], [(6.49, -0.019, 0.522, -0.356)])
    assert expert.estimate["(noise)"] == pytest.approx(1.03, rel=0.05)


def contrast(expert, column, one, other):
    return expert.estimate.get(f"{column}={one}", 0) - expert.estimate.get(f"{column}={other}", 0)


def level(expert, column, one):
    return expert.estimate["(intercept)"] + expert.estimate.get(f"{column}={one}", 0)


def near(expert, value):
    return pytest.approx(value, abs=2 * expert.sd.filter(like="=").max())


def test_chicks_in_groups_are_searched_to_depth_four(select, public_data):
    roles = "--target", "weight", "--groups", "Chick", "--categorical", "Diet"
    run = select(public_data("textbook/ChickWeight.csv"), *roles, "--max-depth", 4, "--restarts", 1)
    assert run.summary["family"] == "lognormal"
    assert len(pd.read_csv(run.folder / "ranking.csv")) == count_topologies(4, 1, None)
