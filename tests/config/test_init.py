import re
from dataclasses import replace

import pytest

from hme_cli.config.loading import load_settings
from hme_cli.config.settings import ModelSettings, Settings
from hme_cli.tables.training import load_training
from tests.tables.samples import ROWS, A, B, changed, cycle, table

NAMES = ["NO", "a: b # c", "[red]\x1b[0m", "a long name, " * 9 + "indeed"]


@pytest.fixture
def printed(hme, tmp_path):
    columns = dict(zip(NAMES, [A, changed(B, {2: -200}), cycle("u", "v"), A * B], strict=True))
    path = tmp_path / "table.csv"
    path.write_text(table(";", a=None, b=None, id=range(ROWS), **columns))
    return hme("init", path, "--target", "Y", "--missing", "-200").stdout


def loaded(tmp_path, text):
    (tmp_path / "made.yaml").write_text(text)
    return load_settings(str(tmp_path / "made.yaml"), {})


def test_the_config_runs_and_says_what_was_found(printed, tmp_path):
    data = loaded(tmp_path, printed).data
    assert (data.targets, data.missing_values) == (("y",), ("-200",))
    assert load_training(data, ModelSettings()).schema.inputs == tuple(NAMES)
    assert "#   Left out 'id': an identifier" in printed
    assert "\x1b" not in printed


def test_the_commented_settings_are_the_defaults(printed, tmp_path):
    uncommented = re.sub(r"(?m)^( +)# (\w+: )", r"\1\2", printed)
    assert uncommented != printed
    settings = loaded(tmp_path, uncommented)
    assert settings == loaded(tmp_path, printed)
    assert replace(settings, data=Settings().data, output=Settings().output) == Settings()


def test_standard_input(hme):
    assert "Numeric inputs: 'a', 'b'" in hme("init", "-", "--target", "y", stdin=table()).stdout


def test_the_config_leaves_the_inputs_to_the_search(printed, tmp_path):
    schema = load_training(loaded(tmp_path, printed).data, ModelSettings()).schema
    assert all(feature.optional for feature in schema.features)


def test_without_a_target_the_columns_are_listed(hme):
    assert "has 'a', 'b', 'y'" in hme("init", "-", stdin=table(), status=2).stderr
