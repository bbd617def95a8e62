"""A run folder of any format opens, carries on, and keeps the settings that it was made with."""

import csv
import json
import shutil
from dataclasses import dataclass, field

import pytest
import yaml

from hme_cli import __version__
from hme_cli.config.loading import load_settings
from hme_cli.execution.run_record import FORMAT_VERSION, RunRecord, _journal_name
from hme_cli.model.schema import Schema
from hme_cli.tables.training import load_training
from tests.batch.jobs import ROOT, TOY, results, snapshot, summary

FIXTURES = ROOT / "tests/fixtures"
FINISHED = [*TOY, "--max-experts", 2, "--restarts", 2]
KILLED = [ROOT / "data/penguins.csv", "--target", "species", "--max-experts", 3, "--restarts", 10]
KILLED += ["--inputs", "bill_depth_mm,bill_length_mm"]

every_format = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))


@pytest.fixture
def old(out):
    return lambda name: shutil.copytree(FIXTURES / f"run-format-{name}", out)


def ranking(path):
    with path.open() as stream:
        return {row["topology"]: float(row["bound"]) for row in csv.DictReader(stream)}


def assert_released_model(folder, family):
    config = yaml.safe_load((folder / "config.yaml").read_bytes())
    assert (config["model"]["family"], config["model"]["point_masses"]) == (family, [])
    assert config["data"]["adapt"] is False


@every_format
def test_a_finished_run_is_seen_as_finished(version, old, select, performed):
    folder = old(version)
    before = results(folder)
    assert "finished" in select(*FINISHED)
    after = snapshot(folder)
    assert "finished" in select("--config", folder / "config.yaml")
    assert (results(folder), snapshot(folder), performed) == (before, after, [])


@every_format
def test_a_finished_run_can_be_reported_on_and_extended(version, old, select, hme):
    folder = old(version)
    again = TOY[0], "--config", folder / "config.yaml"
    assert select(*again, "--seed", 1, status=2).count("search.seed was 0") == 1
    hme("report", folder, "--data", TOY[0])
    assert "Resuming" in select(*again, "--restarts", 3)
    assert "restarts: 3" in (folder / "config.yaml").read_text()
    assert (folder / "sizes.csv").exists()
    assert "finished" in select(*FINISHED, "--restarts", 3)


def test_a_killed_run_carries_on(old, select):
    folder = old("1-killed")
    assert "Resuming" in select(*KILLED)
    found = ranking(folder / "ranking.csv")
    expected = ranking(FIXTURES / "run-format-1-killed.csv")
    assert list(found) == list(expected)
    # The release stopped just short of these optima, which it reaches with a tolerance of 1e-10.
    for tree, optimum in {"E": -53.08, "(EE)": -69.29, "(E(EE))": -80.96}.items():
        assert expected[tree] - 0.01 < found[tree] < optimum + 0.01
    assert_released_model(folder, "nested")
    assert "finished" in select(*KILLED)


def test_a_killed_run_of_format_2_carries_on_under_the_papers_prior(old, select):
    folder = old("2-killed")
    columns = "--target", "body_mass_g", "--inputs", "bill_depth_mm,flipper_length_mm"
    assert "Resuming" in select(KILLED[0], *columns, "--max-experts", 3, "--restarts", 10)
    expected = ranking(FIXTURES / "run-format-2-killed.csv")
    found = ranking(folder / "ranking.csv")
    assert list(found) == list(expected) and found["(EE)"] == pytest.approx(-224.54, abs=0.05)
    assert all(found[tree] > bound - 0.05 for tree, bound in expected.items())
    assert summary(folder)["prior"] == "paper"


@pytest.mark.parametrize("version", [1, 2])
def test_naming_the_prior_that_an_old_run_had_is_no_conflict(version, old, select):
    old(version)
    assert "finished" in select(*FINISHED, "--prior", "paper")
    assert "model.prior" in select(*FINISHED, "--prior", "weak", status=2)


def test_the_prior_that_is_named_beats_a_saved_configs(select, out):
    select("--config", FIXTURES / "run-format-2/config.yaml", "--prior", "weak")
    assert summary(out)["prior"] == "weak"


def test_a_journals_name_does_not_follow_the_version():
    stored = json.loads((FIXTURES / "run-format-2/run.json").read_bytes())
    assert stored["version"] != __version__
    assert _journal_name(stored["train"], stored["settings"]) == stored["journal"]


def test_an_old_config_repeats_the_old_model_elsewhere(select, out):
    select("--config", FIXTURES / "run-format-1/config.yaml")
    assert_released_model(out, "gaussian")
    expected = ranking(FIXTURES / "run-format-1/ranking.csv")
    assert ranking(out / "ranking.csv")["E"] == pytest.approx(expected["E"], abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--family", "auto"], 'model.family was "gaussian" and is now "auto"'),
        (["--adapt"], "data.adapt was false and is now true"),
        (["--set", "model.point_masses=auto"], "model.point_masses was []"),
    ],
)
def test_asking_an_old_run_for_a_new_model_is_a_conflict(flags, message, old, select):
    before = snapshot(folder := old(1))
    assert message in select(*FINISHED, *flags, status=2)
    assert snapshot(folder) == before


def test_force_starts_over_with_todays_defaults(old, select):
    folder = old(1)
    select(*FINISHED, "--force")
    assert "family: auto" in (folder / "config.yaml").read_text()


def test_a_run_keeps_a_default_that_has_changed_since(select, out):
    select(*FINISHED, "--seed", 7)
    record = json.loads((out / "run.json").read_bytes())
    record["defaults"]["search.seed"] = 7
    (out / "run.json").write_text(json.dumps(record))
    assert "finished" in select(*FINISHED)
    assert "search.seed was 7" in select(*FINISHED, "--seed", 0, status=2)


def test_a_new_field_of_the_schema_leaves_the_checksum_alone():
    @dataclass(frozen=True)
    class Later(Schema):
        novelty: int = field(default=0, kw_only=True)

    settings = load_settings(str(FIXTURES / "run-format-1/config.yaml"), {"data.adapt": False})
    schema, train, *_ = load_training(settings.data, settings.model)
    record = RunRecord.of(settings, {}, [], Later(**vars(schema), novelty=1), train, None)
    assert record.train == json.loads((FIXTURES / "run-format-1/run.json").read_bytes())["train"]


@pytest.mark.parametrize(
    "damage", [{"settings": []}, {"settings": {"search.forest": "0"}}, {"trees": [1]}, {"rows": ""}]
)
def test_a_damaged_record_is_refused_plainly(damage, old, select):
    path = old(1) / "run.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | damage))
    assert "no readable run.json" in select(*FINISHED, status=2)


def test_a_record_from_the_future_is_refused(old, select):
    (old(1) / "run.json").write_text(json.dumps({"format": FORMAT_VERSION + 1}))
    assert "newer hme" in select(*FINISHED, status=2)
