from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hme_cli.storage.archive import FORMAT_VERSION
from hme_cli.storage.file import load_model, save_model
from hme_cli.storage.layout import LAYOUT

FIXTURES = Path(__file__).parents[1] / "fixtures"


MODELS = sorted(FIXTURES.glob("format-*.npz"))


def test_every_version_has_fixtures():
    versions = {np.load(model)["hme_format"].item() for model in MODELS}
    assert versions == set(range(1, FORMAT_VERSION + 1))


def test_the_newest_fixtures_have_todays_layout():
    newest = [np.load(model) for model in FIXTURES.glob(f"format-{FORMAT_VERSION}-*.npz")]
    assert all(set(arrays) == set(LAYOUT) for arrays in newest)
    for name in ("shared_entries", "level_mean", "target_cuts", "target_in_steps", "joint_root"):
        assert any(arrays[name].any() for arrays in newest), name


@pytest.mark.parametrize("model", MODELS, ids=lambda path: path.stem)
def test_old_models_predict_what_they_did(hme, model, tmp_path):
    expected = pl.read_csv(model.with_suffix(".csv"))
    levels = sorted({name.rpartition("_q")[2] for name in expected.columns if "_q0" in name})
    inputs = FIXTURES / ("ward-inputs.csv" if "infections_mean" in expected else "inputs.csv")
    save_model(load_model(model), tmp_path / "model.npz")
    for file in (model, tmp_path / "model.npz"):
        found = hme("predict", file, inputs, *(f"--quantiles={level}" for level in levels))
        assert_frame_equal(pl.read_csv(found.stdout_bytes), expected, check_exact=False)


@pytest.mark.parametrize("table", sorted(FIXTURES.glob("*.coefficients.csv")), ids=lambda p: p.name)
def test_old_models_keep_their_intervals(hme, table):
    model = FIXTURES / table.name.replace(".coefficients.csv", ".npz")
    found = hme("show", model, "--csv", "--differences")
    assert_frame_equal(pl.read_csv(found.stdout_bytes), pl.read_csv(table), check_exact=False)


@pytest.mark.parametrize("model", MODELS, ids=lambda path: path.stem)
def test_old_models_show(hme, model):
    assert "Expert 1" in hme("show", model, "--tree", 1, "--differences", "--interval", 0.8).stdout


def test_every_array_is_documented():
    manual = (FIXTURES.parents[1] / "docs/formats.md").read_text("utf-8")
    assert [name for name in LAYOUT if f"`{name}`" not in manual] == []
