from pathlib import Path

import numpy as np
import pytest

from hme_cli.errors import InputError
from hme_cli.report.advice import advise
from hme_cli.search.selection import select
from tests.search.problems import read

X = np.random.default_rng(0).uniform(-3, 3, 300)
NOISE = np.random.default_rng(1).normal(0, 0.05, 300)


def advice(y, folder, **keys):
    keys = {"search__max_experts": 2, "search__restarts": 4, "model__family": "gaussian"} | keys
    schema, data, settings = read({"x": X, "y": y + NOISE}, folder, **keys)
    return "\n".join(advise(select(schema, data, settings, jobs=1), settings, Path("run")))


@pytest.mark.parametrize(
    ("y", "edge", "blend"),
    [(X**2, True, True), (np.sign(NOISE[::-1]) + X, True, False), (X, False, False)],
    ids=["a curve", "two branches", "a line"],
)
def test_blending_is_suggested_at_the_edge_if_the_rows_have_one_mode(y, edge, blend, tmp_path):
    text = advice(y, tmp_path)
    assert ("edge of the searched range" in text, "--gating blend" in text) == (edge, blend)


def test_a_blends_ranking_is_called_an_estimate(tmp_path):
    text = advice(X**2, tmp_path, model__gating="blend")
    assert "Laplace's estimate" in text and "max_iterations" not in text


def test_blends_are_not_grown(tmp_path):
    with pytest.raises(InputError, match="--gating blend"):
        advice(X, tmp_path, model__gating="blend", search__strategy="mcmc")


@pytest.mark.parametrize(("restarts", "once"), [(1, True), (9, False)])
def test_a_winner_that_was_found_once_is_said_to_be(restarts, once, tmp_path):
    text = advice(np.abs(X), tmp_path, search__restarts=restarts, search__topologies=["(EE)"])
    assert ("found only once" in text, "--restarts 4" in text) == (once, once)
