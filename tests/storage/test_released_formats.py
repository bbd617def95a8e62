from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from hme_cli.storage.layout import LAYOUT

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("version", [1])
@pytest.mark.parametrize("kind", ["regression", "full-noise", "classifier"])
def test_old_models_predict_what_they_did(hme, version, kind):
    model = FIXTURES / f"format-{version}-{kind}.npz"
    options = () if kind == "classifier" else ("--quantiles", 0.1)
    found = hme("predict", model, FIXTURES / "inputs.csv", *options).stdout_bytes
    expected = pl.read_csv(model.with_suffix(".csv"))
    assert_frame_equal(pl.read_csv(found), expected, check_exact=False)


def test_every_array_is_documented():
    manual = (FIXTURES.parents[1] / "docs/formats.md").read_text("utf-8")
    assert [name for name in LAYOUT if f"`{name}`" not in manual] == []
