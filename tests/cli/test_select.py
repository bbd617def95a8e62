import csv
import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.search.problems import zigzag


@pytest.fixture
def select(hme, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = np.column_stack(zigzag(200, 3))
    np.savetxt("zigzag.csv", table, "%f", ",", header="x,t", comments="")
    quick = "--target", "t", "--restarts", 3, "--set", "search.chains=1", "--jobs", 1
    return lambda *flags, **options: hme("select", "zigzag.csv", *quick, *flags, **options)


def read(name):
    with Path("runs/zigzag", name).open() as stream:
        return json.load(stream) if name.endswith("json") else list(csv.DictReader(stream))


def test_the_files_have_the_columns_that_scripts_rely_on(select, hme):
    result = select("--test", "zigzag.csv", "--seed", 3)
    ranking, runs, summary = read("ranking.csv"), read("runs.csv"), read("summary.json")
    columns = "rank topology experts depth bound delta weight restarts hits converged"
    assert list(ranking[0]) == [*columns.split(), "cut_short", "estimate"]
    assert list(runs[0]) == ["topology", "restart", "bound", "iterations", "status"]
    assert (len(ranking), len(runs)) == (11, sum(int(row["restarts"]) for row in ranking))
    expected = {"topology": "(E(EE))", "experts": 3, "bound": float(ranking[0]["bound"])}
    expected |= {"rows": 200, "inputs": ["x"], "targets": ["t"], "seed": 3, "partial": False}
    assert summary.items() >= expected.items()
    scores = hme("evaluate", "runs/zigzag/model.npz", "zigzag.csv", "--json").stdout
    assert summary["test"] == json.loads(scores)
    assert result.stdout.splitlines()[1].split()[:2] == ["1", "(E(EE))"]
    assert "\x1b" not in result.output and max(map(len, result.stdout.splitlines())) <= 80


def test_quiet_prints_only_the_ranking(select):
    result = select("--quiet")
    assert result.stderr == "" and result.stdout.startswith("rank")


def test_a_dry_run_counts_the_work_and_writes_nothing(select):
    output = select("--dry-run", "--min-experts", 2, "--max-experts", 8).output
    assert "200 rows" in output and "47 trees" in output and "3 random starts" in output
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--max-depth", 6], "2,598,061"),
        (["--min-experts", 9], "No tree has --min-experts 9 within --max-depth 3"),
        (["--topology", "(EEE)"], "not a topology"),
        (["--restarts", 0], "search.restarts"),
        (["--time-limit", "soon"], "not a time"),
        (["--strategy", "grow", "--topology", "E"], "cannot take --topology"),
    ],
)
def test_a_search_that_cannot_be_done_is_refused(select, flags, message):
    assert message in select(*flags, status=2).stderr
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    "limit",
    [
        ["--max-experts", 2],
        ["--max-depth", 1],
        ["--min-experts", 5, "--max-experts", 5],
        ["--strategy", "grow", "--max-experts", 2],
    ],
    ids=str,
)
def test_a_winner_at_the_edge_comes_with_commands_that_find_a_better(select, hme, limit):
    lines = select(*limit).stderr.partition("at the edge")[2].splitlines()
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("  hme select")]
    assert commands
    for command in commands:
        assert hme(*command, "--jobs", 1).stdout.splitlines()[1].split()[2] == "3"


def test_a_winner_inside_the_range_needs_no_advice(select):
    assert "edge" not in select().stderr


def test_results_never_replace_the_runs_own_input(select, hme):
    shutil.copy("zigzag.csv", "runs.csv")
    result = hme("select", "runs.csv", "--target", "t", "--out", ".", "--force", status=2)
    assert "would replace runs.csv" in result.stderr
    assert Path("runs.csv").read_bytes() == Path("zigzag.csv").read_bytes()
