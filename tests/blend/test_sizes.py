import json
from dataclasses import replace

import numpy as np
import pytest

from hme_cli.config.settings import SearchSettings
from hme_cli.errors import InputError
from hme_cli.prediction.scores import evaluate
from hme_cli.search.blending.sizes import blend_candidates, check_blendable
from tests.blend.cases import simulate
from tests.search.problems import encode, encode_as, run

BLEND = {"gating": "blend", "family": "gaussian"}


def bump(rows, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, (rows, 2))
    return x, np.exp(-(x**2).sum(1)) + rng.normal(0, 0.02, rows)


@pytest.mark.parametrize(
    ("limits", "sizes"),
    [
        ({}, [1, 2, 3, 4, 6, 8, 12, 16, 24, 32]),
        ({"min_experts": 5, "max_experts": 10}, [5, 6, 8, 10]),
        ({"max_depth": 2}, [1, 2, 3, 4]),
        ({"min_experts": 40}, [40]),
        ({"topologies": ("((EE)E)", "E"), "max_experts": 1}, [1, 3]),
    ],
)
def test_the_sizes_follow_the_limits(limits, sizes):
    assert [tree.experts for tree in blend_candidates(SearchSettings(**limits))] == sizes


def test_the_chosen_blend_comes_near_the_noise_on_a_smooth_law():
    table = encode(*bump(300, 0))
    selection = run(table, model=BLEND, max_experts=8, restarts=10)
    scores = evaluate(selection.model, [encode_as(table[0], *bump(1000, 1))], brief=True)
    assert not selection.ranking[0].cut_short
    assert selection.ranking[0].estimate and selection.ranking[0].experts > 3
    assert scores["rmse"] < 0.025 and 0.85 < scores["coverage_90"] < 0.95


def test_large_trees_are_not_tried_once_small_ones_lead():
    x = np.random.default_rng(0).normal(size=(200, 2))
    t = x[:, 0] + np.random.default_rng(1).normal(size=200)
    ranking = run(encode(x, t), model=BLEND, restarts=10).ranking
    assert ranking[0].experts == 1 and max(row.experts for row in ranking) < 32


def test_what_cannot_blend_is_refused_with_a_remedy():
    problem, search = simulate("two targets", 20), SearchSettings()
    grouped = replace(problem, data=problem.data._replace(groups=np.arange(20) // 2))
    with pytest.raises(InputError, match="Drop --groups, or use --gating switch"):
        check_blendable(search, grouped)
    with pytest.raises(InputError, match="noise to isotropic"):
        check_blendable(search, problem.varied(problem.variant._replace(full_noise=True)))
    with pytest.raises(InputError, match="Raise those"):
        blend_candidates(SearchSettings(min_experts=5, max_depth=2))


def test_the_command_gives_the_same_blend_when_it_is_run_again(hme, tmp_path):
    table, out = tmp_path / "bump.csv", tmp_path / "run"
    np.savetxt(table, np.column_stack(bump(100, 0)), delimiter=",", header="a,b,y", comments="")
    command = "select", table, "--target", "y", "--gating", "blend", "--out", out, "-j", 1
    hme(*command, "--family", "gaussian", "--max-experts", 3, "--restarts", 20)
    first = (out / "model.npz").read_bytes()
    (out / "model.npz").unlink()
    hme(*command, "--family", "gaussian", "--max-experts", 3, "--restarts", 20)
    assert (out / "model.npz").read_bytes() == first
    assert json.loads((out / "summary.json").read_text())["bound_is_estimate"]
