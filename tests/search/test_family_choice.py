import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hme_cli.inference.problem import build_problem
from hme_cli.search.variants.support import Support
from tests.search.problems import fit, read
from tests.search.simulated import LAWS, simulate


@pytest.mark.parametrize("family", LAWS)
def test_auto_finds_the_family_that_made_the_data(family, tmp_path):
    found = fit(simulate(family), tmp_path)
    assert (found.model.family, found.model.point_masses) == (family, ())
    assert f"--family {family} repeats this" in found.notes[0]
    assert not found.warnings
    bounds = [row.bound for row in found.families]
    assert bounds == sorted(bounds, reverse=True) and len(bounds) > 1
    assert [row.delta for row in found.families] == [bound - bounds[0] for bound in bounds]


def test_the_flag_that_is_named_repeats_the_choice(tmp_path):
    columns = simulate("lognormal")
    columns["y"][::4] = 0
    found = fit(columns, tmp_path)
    assert "--family lognormal --set model.point_masses=0 repeats" in found.notes[0]
    again = fit(columns, tmp_path, model__family="lognormal", model__point_masses=["0"])
    assert again.ranking[0].topology == found.ranking[0].topology
    assert again.ranking[0].bound == pytest.approx(found.ranking[0].bound, abs=0.1)
    assert [row.family for row in again.families] == ["lognormal"]


def test_the_advice_on_the_family_works_in_the_same_folder(hme, tmp_path):
    pd.DataFrame(simulate("lognormal", rows=200)).to_csv(table := tmp_path / "t.csv", index=False)
    command = "select", table, "--target", "y", "--max-experts", 2, "--restarts", 2, "-j", 1
    said = hme(*command, "--out", tmp_path / "run").stderr
    assert "With --force or another --out, --family lognormal repeats this" in said
    hme(*command, "--out", tmp_path / "run", "--force", "--family", "lognormal")


def test_the_note_agrees_with_the_table_of_families(tmp_path):
    """Whole numbers, on which three families beat the Gaussian."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    found = fit({"x": x, "y": np.ceil(rng.lognormal(4 + x / 2, 0.8))}, tmp_path)
    first, second = found.families[:2]
    assert (first.family, found.model.family, second.family) == ("lognormal", "lognormal", "negbin")
    assert f"it leads the negative binomial by {-second.delta:.1f} nats" in found.notes[0]


@pytest.mark.parametrize(("rows", "family"), [(600, "gaussian"), (6000, "student")])
def test_only_a_decisive_lead_unseats_the_gaussian(rows, family, tmp_path):
    """The residuals are the quantiles of a Student-t with 9 degrees of freedom."""
    x = np.random.default_rng(0).normal(size=rows)
    y = x + stats.t.ppf((np.arange(rows) + 0.5) / rows, 9)
    found = fit({"x": x, "y": y}, tmp_path, search__max_experts=1)
    assert (found.families[0].family, found.model.family) == ("student", family)


def test_two_poisson_regressions_are_not_taken_for_one_negative_binomial(tmp_path):
    rng = np.random.default_rng(0)
    x, side = rng.normal(size=300), rng.choice([-1, 1], 300)
    found = fit({"x": x, "y": rng.poisson(np.exp(2 + side * (0.3 + 0.25 * x)))}, tmp_path)
    assert (found.model.family, found.ranking[0].experts) == ("poisson", 2)


@pytest.mark.parametrize("family", ["auto", "lognormal"])
def test_three_zeros_in_a_thousand_are_a_mass_whoever_chose_the_family(family, tmp_path):
    y = np.append(np.random.default_rng(0).lognormal(3, 1, 997), [0, 0, 0])
    found = fit({"y": y}, tmp_path, model__family=family, search__max_experts=1)
    assert (found.model.family, found.model.point_masses) == ("lognormal", (0,))


@pytest.mark.parametrize("family", ["lognormal", "logitnormal", "poisson"])
def test_a_forced_gaussian_warns_of_impossible_values(family, tmp_path):
    columns = simulate(family)
    del columns["b"]
    found = fit(columns, tmp_path, model__family="gaussian", search__max_experts=1)
    (warning,) = found.warnings
    assert "'y'" in warning and "--family auto" in warning


@pytest.mark.parametrize(("classes", "family"), [(2, "nested"), (3, "softmax")])
def test_classes(classes, family, tmp_path):
    x = np.random.default_rng(0).normal(size=120)
    labels = np.array(list("abc"))[x.argsort().argsort() * classes // 120]
    assert fit({"x": x, "y": labels}, tmp_path, search__max_experts=1).model.family == family


RNG = np.random.default_rng(0)
COST, SHARE = RNG.lognormal(3, 1.5, 400), RNG.beta(5, 2, 400)
FIFTH = np.arange(400) % 5 == 0
PLAIN = ["gaussian", "student"]


@pytest.mark.parametrize(
    ("y", "keys", "families", "masses"),
    [
        (COST - 20, {}, PLAIN, ()),
        (COST, {}, [*PLAIN, "lognormal"], ()),
        (np.where(FIFTH, 0, COST), {}, [*PLAIN, "lognormal"], (0,)),
        (np.where(FIFTH, 0, COST), {"model__point_masses": []}, PLAIN, ()),
        (np.where(FIFTH, 0, COST), {"model__family": "gaussian"}, ["gaussian"], ()),
        (np.where(FIFTH, 0, COST), {"model__family": "lognormal"}, ["lognormal"], (0,)),
        (np.where(FIFTH, 20.5, COST), {}, [*PLAIN, "lognormal"], ()),
        (np.append(COST[1:], 0), {}, PLAIN, ()),
        (np.append(SHARE[4:], [0, 0, 0, 1]), {}, [*PLAIN, "lognormal", "logitnormal"], (0, 1)),
        ((SHARE - SHARE.min()) / np.ptp(SHARE), {}, PLAIN, ()),
        (SHARE, {}, [*PLAIN, "lognormal", "logitnormal"], ()),
        (np.where(FIFTH, 100, 100 * SHARE), {}, [*PLAIN, "lognormal", "logitnormal"], (100,)),
        (np.where(FIFTH, 0, RNG.poisson(9, 400)), {}, [*PLAIN, "poisson", "negbin", "ordinal"], ()),
        (np.round(1e4 * COST), {}, [*PLAIN, "lognormal"], ()),
    ],
)
def test_the_values_decide_what_is_tried(y, keys, families, masses, tmp_path):
    problem = build_problem(*read({"x": RNG.normal(size=400), "y": y}, tmp_path, **keys))
    options = Support.of(problem).options
    assert [(option.family, option.point_masses) for option in options] == [
        (family, masses) for family in families
    ]


@pytest.mark.parametrize(
    ("role", "families"),
    [
        ("exposure", ["poisson", "negbin"]),
        ("trials", ["binomial", "betabinomial"]),
        ("censored", ["gaussian", "lognormal"]),
    ],
)
def test_a_columns_role_decides_what_is_tried(role, families, tmp_path):
    extra = 1 * FIFTH if role == "censored" else np.full(400, 50)
    columns = {"x": COST, "n": extra, "y": 1 + RNG.poisson(9, 400)}
    problem = build_problem(*read(columns, tmp_path, **{f"data__{role}": "n"}))
    assert [option.family for option in Support.of(problem).options] == families
