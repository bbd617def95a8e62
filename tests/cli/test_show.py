import io
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit

from hme_cli.prediction.predictive import predict
from tests.model.made import FAMILY_KINDS, KINDS, made_model, with_joints, with_posterior

EVERY_KIND = KINDS | FAMILY_KINDS


def text_of(hme, *options):
    return " ".join(hme("show", "model.npz", *options).stdout.split())


def table_of(hme, *options):
    return pd.read_csv(io.StringIO(hme("show", "model.npz", "--csv", *options).stdout))


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_show_describes_every_expert(hme, saved, kind):
    model = saved(**EVERY_KIND[kind])
    trees = json.loads(hme("show", "model.npz", "--json").stdout)["trees"]
    names = [expert["name"] for tree in trees for expert in tree["experts"]]
    experts = sum(tree.posterior.topology.experts for tree in model.trees)
    assert names == [f"expert {number + 1}" for number in range(experts)]
    assert f"Expert {experts}\n" in hme("show", "model.npz", "--tree", len(trees)).stdout
    assert trees[0]["topology"] in hme("show", "model.npz").stdout
    assert "last tree" in hme("show", "model.npz", "--tree", 4, status=2).stderr


def test_show_lists_relevance_only_under_sharing_per_input(hme, saved):
    model = saved()
    assert "Relevance" not in hme("show", "model.npz").stdout
    saved(replace(model, sharing="input"))
    assert "Relevance" in hme("show", "model.npz").stdout
    relevance = json.loads(hme("show", "model.npz", "--json").stdout)["relevance"]
    assert {name: set(roles) for name, roles in relevance.items()} == {
        name: {"experts", "gates"} for name in "ab"
    }


def test_show_keeps_to_80_columns_and_styles_nothing(hme, saved):
    chain = "(E" * 39 + "E" + ")" * 39
    saved(made_model([chain], inputs=["\x1b[31m[red]", "long name " * 20]))
    text = hme("show", "model.npz").stdout
    assert max(map(len, text.splitlines())) <= 80
    assert "\\x1b[31m[red]" in text


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_the_csv_has_every_weight_once(hme, saved, kind):
    model = saved(**EVERY_KIND[kind])
    table = table_of(hme)
    assert list(table) == ["tree", "node", "target", "term", "estimate", "sd", "low", "high"]
    assert not table.duplicated(["tree", "node", "target", "term"]).any()
    slopes = table[table.term == "a"]
    for number, tree in enumerate(model.trees, 1):
        parts = tree.posterior.gates, tree.posterior.experts, tree.posterior.masses
        spare = len(tree.shares) * (model.family == "softmax")  # one class is the reference
        assert (slopes.tree == number).sum() == sum(p.mean[..., 0].size for p in parts if p) - spare
    ends = stats.norm.interval(0.9, slopes.estimate, slopes.sd)
    np.testing.assert_allclose([slopes.low, slopes.high], ends)
    assert set(table_of(hme, "--tree", 1).tree) == {1}


def test_the_csv_gives_the_lines_that_predict(hme, saved):
    model = saved(targets=2)
    table = table_of(hme).dropna().set_index(["node", "target", "term"]).sort_index()
    own = table.loc["expert2", "z"].estimate
    at_a_12_b_17 = predict(model, np.array([[1.0, 1.0, -1.0]])).expert_means[0, 1, 1]
    assert own["(intercept)"] + 12 * own["a"] + 17 * own["b"] == pytest.approx(at_a_12_b_17)
    noise = table.loc["expert2", "z", "(noise)"]
    assert noise.low < noise.estimate < noise.high
    assert "Give one" in hme("show", "model.npz", "--csv", "--json", status=2).stderr


def test_the_csv_leaves_a_spreadsheet_nothing_to_evaluate(hme, saved):
    saved(inputs=["=1+1", "\x1b[31m"])
    assert {"'=1+1", "\\x1b[31m"} < set(table_of(hme).term)


@pytest.mark.parametrize("family", ["nested", "softmax"])
def test_two_classes_have_the_sign_of_glm(hme, saved, family):
    model = saved(spellings=["E"], classes=("no", "yes"), family=family)
    chances = predict(model, np.array([[1.0, 0, 0], [1.0, 0.5, 0]])).probabilities[:, 1]
    slope = table_of(hme).set_index("term").loc["a"]
    assert slope.target == "yes"
    assert slope.estimate == pytest.approx(np.diff(logit(chances))[0], rel=0.05)
    shown = re.search(r"log-odds of yes against no:.*\(intercept\) (\S+)", text_of(hme))
    assert float(shown[1]) == pytest.approx(slope.estimate, rel=0.01)


def test_the_json_keeps_the_sign_of_the_first_release(hme, saved):
    saved(spellings=["E"], classes=("no", "yes"))
    (tree,) = json.loads(hme("show", "model.npz", "--json").stdout)["trees"]
    (contrast,) = tree["experts"][0]["contrasts"]
    assert (contrast["left"], contrast["right"]) == (["no"], ["yes"])
    slope = table_of(hme).set_index("term").estimate["a"]
    assert contrast["log_odds"]["coefficients"]["a"]["mean"] == pytest.approx(-slope)


@pytest.mark.parametrize(
    ("weights", "doubt", "words"),
    [  # for an input of centre 10 and scale 2, from −10 to 50
        ((0.1, 0.002), 0.1, "about 50/50 everywhere"),
        ((0.85, 0.3), 0.2, "about 70/30 everywhere"),
        ((2.0, -4.0), 0.1, "favours expert 1 where a < 11"),
        ((1.5, 0.1), 0.01, "goes from 60/40 to 97/3 as a rises"),
        ((0.0, 3.0), 2.0, "no clear slope in a"),
        (
            (10.0, -20.0),
            15.0,
            "favours expert 1 where a < 11 so sharp that the rows say where it switches, but "
            "hardly how steeply",
        ),
    ],
)
def test_a_gate_is_given_only_the_rule_that_it_has(hme, saved, weights, doubt, words):
    model = made_model(["(EE)"], inputs="a")
    gates = model.trees[0].posterior.gates
    gates = gates._replace(mean=np.array([[weights]]), root=doubt * np.eye(2)[None])
    saved(with_posterior(model, gates=gates))
    assert f" a {words} Expert 1" in text_of(hme)


@pytest.mark.parametrize(
    ("kind", "phrases"),
    [
        ({"family": "student"}, ["Student-t", "noise scale in y", "degrees of freedom: "]),
        ({"family": "negbin"}, ["per unit of n", "log of the mean of y / n", "size: "]),
        ({"family": "binomial"}, ["out of n", "log-odds that one of n counts in y"]),
        (FAMILY_KINDS["zeros"], ["a point mass at 0", "mean of log(y), where it is not 0:"]),
        (FAMILY_KINDS["both ends"], ["logit(y / 100)", "that y is 100, where it is not 0:"]),
        ({"groups": ("north", "south")}, ["Groups: 2, by g.", "north", "south"]),
    ],
)
def test_show_names_what_each_number_means(hme, saved, kind, phrases):
    saved(**kind)
    assert [phrase for phrase in phrases if phrase not in text_of(hme)] == []


def test_a_blends_evidence_is_never_called_a_bound(hme, saved):
    model = saved(spellings=["(EE)", "(EE)"], blend=[1])
    switching, blended = (f"{tree.bound:.2f}" for tree in model.trees)
    assert f" {switching} " in text_of(hme)
    assert f" ~{blended} " in text_of(hme)
    assert f"estimated evidence {blended}" in text_of(hme, "--tree", 2)
    assert "bound" not in text_of(hme, "--tree", 2)


def test_a_model_without_a_joint_covariance_shows_with_a_note(hme, saved):
    model = saved()
    assert "stored without a joint covariance" in text_of(hme)
    assert "stored without a joint covariance" in hme("show", "model.npz", "--csv").stderr
    shares = table_of(hme).query("term == '(share)'")
    np.testing.assert_allclose(shares.estimate, model.trees[0].shares)
    assert shares.sd.isna().all()
    assert json.loads(hme("show", "model.npz", "--json").stdout)["trees"][0]["covariance"] is None
    saved(with_joints(model))
    assert "joint covariance" not in text_of(hme)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_the_jsons_covariance_gives_the_csvs_deviations_and_differences(hme, saved, kind):
    saved(with_joints(made_model(**EVERY_KIND[kind])))
    table = table_of(hme, "--differences").fillna({"target": ""})
    table = table.set_index(["tree", "node", "target", "term"])
    for number, tree in enumerate(
        json.loads(hme("show", "model.npz", "--json").stdout)["trees"], 1
    ):
        matrix = np.array(tree["covariance"]["matrix"])
        keys = [(t["node"], t["target"] or "", t["term"]) for t in tree["covariance"]["terms"]]
        assert matrix.shape == (len(keys), len(keys))
        for i, (node, *term) in enumerate(keys):
            if term[1] == "(log noise)":
                continue
            own = table.loc[number, node, *term]
            assert own.sd == pytest.approx(np.sqrt(matrix[i, i]))
            for j, (other, *other_term) in enumerate(keys[i + 1 :], i + 1):
                if term == other_term and node.startswith("expert"):
                    less = table.loc[number, f"{node}-{other}", *term]
                    gap = own.estimate - table.estimate[number, other, *term]
                    variance = matrix[i, i] + matrix[j, j] - 2 * matrix[i, j]
                    assert (less.estimate, less.sd**2) == pytest.approx((gap, variance))


def test_the_covariance_follows_the_sign_of_glm(hme, saved):
    model = saved(with_joints(made_model(["(EE)"], classes=("no", "yes"))))
    (tree,) = json.loads(hme("show", "model.npz", "--json").stdout)["trees"]
    root = model.trees[0].joint.root  # the gate's three weights, and then the first expert's
    assert tree["covariance"]["matrix"][1][4] == pytest.approx(-root[:, 1] @ root[:, 4] / 4)


def test_the_level_sets_every_interval(hme, saved):
    saved(with_joints(made_model()))
    usual, wide = table_of(hme), table_of(hme, "--interval", 0.99)
    assert ((wide.low < usual.low) & (usual.high < wide.high)).all()
    slopes = wide[wide.term == "a"]
    ends = stats.norm.interval(0.99, slopes.estimate, slopes.sd)
    np.testing.assert_allclose([slopes.low, slopes.high], ends)
    assert "90%" not in text_of(hme, "--interval", 0.99)
    shown = re.search(r"\[(\S+), (\S+)\] a ", text_of(hme, "--interval", 0.99)).groups()
    np.testing.assert_allclose(np.float64(shown), np.array(ends)[:, 0], rtol=0.01)
    assert "Write 95% as 0.95" in hme("show", "model.npz", "--interval", 95, status=2).stderr


@pytest.mark.parametrize("family", ["poisson", "softmax", "gaussian"])
def test_exp_gives_ratios_where_there_is_a_logarithm(hme, saved, family):
    saved(with_joints(made_model(family=family)))
    plain, ratios = table_of(hme), table_of(hme, "--exp")
    logs = plain.node.str.startswith("gate") | (family != "gaussian")
    logs &= plain.term != "(share)"
    ends = ["estimate", "low", "high"]
    np.testing.assert_allclose(ratios[logs][ends], np.exp(plain[logs][ends]))
    pd.testing.assert_frame_equal(ratios[~logs], plain[~logs])
    assert "exp of the log-odds of expert 1" in text_of(hme, "--exp")


def test_exp_is_refused_where_it_would_do_nothing(hme, saved):
    saved(spellings=["E"])
    assert "no logarithm" in hme("show", "model.npz", "--exp", status=2).stderr


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_all_the_options_together_keep_to_80_columns(hme, saved, kind):
    saved(with_joints(made_model(**EVERY_KIND[kind] | {"spellings": ["(EE)"]})))
    text = hme("show", "model.npz", "--differences", "--exp", "--interval", 0.8).stdout
    assert "Expert 1 - expert 2" in text
    assert max(map(len, text.splitlines())) <= 80


def test_the_json_gives_the_prior_of_each_role(hme, saved):
    saved(replace(made_model(), prior=(0.5, 0.2), gate_prior=(0.5, 0.1), noise_prior=(0.15, 1e-4)))
    assert json.loads(hme("show", "model.npz", "--json").stdout)["prior"] == {
        **{"a": 0.5, "b": 0.2, "sharing": "node", "name": "weak"},
        "experts": {"a": 0.5, "b": 0.2},
        "gates": {"a": 0.5, "b": 0.1},
        "noise": {"a": 0.15, "b": 1e-4},
    }
