import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from hme_cli.cli.main import COMMANDS, main
from hme_cli.model import predictive
from hme_cli.model.topology import Topology
from tests.model.made import KINDS, made_model

SAMPLE = ("sample", "model.npz", "rows.csv")


def test_evaluate_agrees_with_predict(hme, saved):
    saved(targets=2)
    scores = json.loads(hme("evaluate", "model.npz", "rows.csv", "--json").stdout)
    means = hme("predict", "model.npz", "rows.csv", "--columns", "z_mean", "--no-header").stdout
    errors = np.array(means.split(), float) - [99, 104, 90]
    assert list(scores) == ["rows", "log_likelihood", "rmse", "smse", "coverage_90", "per_target"]
    assert scores["per_target"]["z"]["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert f"{scores['rmse']:.4g}" in hme("evaluate", "model.npz", "rows.csv").stdout


def test_evaluate_counts_only_labelled_rows(hme, saved):
    saved(classes=("no", "yes"))
    result = hme("evaluate", "model.npz", "-", "--json", stdin="a,b,y\n9,20,no\n9,20,\n9,20,yes\n")
    scores = json.loads(result.stdout)
    assert (scores["rows"], scores["accuracy"]) == (2, 0.5)
    assert "dropped 1 row" in result.stderr
    assert "'y'" in hme("evaluate", "model.npz", "-", stdin="a,b\n9,20\n", status=2).stderr


def test_sample_numbers_its_rows_and_draws(hme, saved):
    saved(targets=2)
    header, *lines = hme(*SAMPLE, "-n", 2).stdout.splitlines()
    assert header == "row,draw,y,z"
    assert [line[:3] for line in lines] == ["1,1", "1,2", "2,1", "2,2", "3,1", "3,2"]


def test_sample_spells_classes(hme, saved):
    saved(classes=("no", "yes"))
    lines = hme(*SAMPLE, "-n", 100, "--no-header").stdout.split()
    assert {line.split(",")[2] for line in lines} == {"no", "yes"}


def test_draws_depend_on_the_seed_and_not_on_the_chunks(hme, saved, monkeypatch):
    def draws(seed):
        lines = hme(*SAMPLE, "-n", 25, "--seed", seed, "--no-header").stdout.split()
        return np.loadtxt(lines, delimiter=",")

    saved()
    whole = draws(1)
    assert not np.allclose(draws(2), whole)
    monkeypatch.setattr(predictive, "CHUNK_CELLS", 10)
    np.testing.assert_allclose(draws(1), whole)


@pytest.mark.parametrize("kind", KINDS)
def test_show_describes_every_expert(hme, saved, kind):
    model = saved(**KINDS[kind])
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


def test_topologies(hme):
    assert hme("topologies", "--max-depth", 2).stdout == "E\n(EE)\n(E(EE))\n((EE)(EE))\n"
    assert hme("topologies").stdout.split()[-1] == str(Topology.balanced(8))
    assert hme("topologies", "--min-experts", 2, "--max-experts", 8, "--count").stdout == "47\n"
    assert hme("topologies", "--max-depth", 6, "--count").stdout == "2598061\n"
    assert "2,598,061" in hme("topologies", "--max-depth", 6, status=2).stderr
    assert "above" in hme("topologies", "--min-experts", 5, "--max-experts", 4, status=2).stderr


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example(hme, name):
    assert f"hme {name} " in hme(name, "--help").stdout.partition("Example")[2]


@pytest.mark.parametrize(
    ("typed", "offer"),
    [
        ("hme pre", "plain,predict"),
        ("hme predict --qu", "plain,--quantiles"),
        ("hme show m", "file,m"),
    ],
)
def test_shell_completion(typed, offer):
    shell = {
        "_HME_COMPLETE": "bash_complete",
        "COMP_WORDS": typed,
        "COMP_CWORD": str(typed.count(" ")),
    }
    assert CliRunner().invoke(main, env=shell, prog_name="hme").stdout.split() == [offer]
