from pathlib import Path

import pytest

from hme_cli.config.loading import dump_settings, load_settings
from hme_cli.config.settings import Settings
from hme_cli.config.validation import every_setting
from hme_cli.errors import InputError
from tests.settings import made_settings

ALIASES = "a0: &a0 [x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12)
)


@pytest.fixture
def configured(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(content, overrides=None, assignments=()):
        Path("run.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_settings("run.yaml", overrides or {}, assignments)

    return load


def test_an_empty_config_gives_the_defaults(configured):
    settings = configured("# nothing yet\nsearch:\n")
    assert settings.search == Settings().search
    assert settings.output.dir == "runs/run"


def test_the_setting_decides_the_type_whatever_yaml_says(configured):
    settings = configured(
        "model: {prior: {b: 1e-4}}\n"
        "search: {restarts: 1e2, racing: no, seed: 010}\n"
        "data: {inputs: [NO, on, null, 1.10, 12:30, 2024-01-01], targets: y}\n"
    )
    assert settings.model.prior.b == 0.0001
    assert (settings.search.restarts, settings.search.racing) == (100, False)
    assert settings.search.seed == 10
    assert settings.data.inputs == ("NO", "on", "null", "1.10", "12:30", "2024-01-01")
    assert settings.data.targets == ("y",)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows(configured, encoding):
    assert configured("data:\r\n  targets: [Höhe]\r\n".encode(encoding)).data.targets == ("Höhe",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("search:\n  restart: 3", "line 2: unknown key search.restart. Did you mean 'restarts'?"),
        ("serach: {seed: 1}", "line 1: unknown key serach. Did you mean 'search'?"),
        ("model:\n  seed: 1", "line 2: unknown key model.seed. Did you mean 'search.seed'?"),
        ("search.seed: 1", "Nest it under its section"),
        ("search:\n  restarts: many", "line 2: search.restarts must be a whole number, not 'many'"),
        ("search: {restarts: 2.5}", "search.restarts must be a whole number"),
        ("search: {restarts: 0}", "search.restarts must be at least 1"),
        ("search: {max_experts: 100000}", "search.max_experts must be at most"),
        ("search: {racing: maybe}", "search.racing must be true or false"),
        ("model: {prior: {a: .nan}}", "model.prior.a must be a finite number"),
        ("inference: {method: loose}", "inference.method must be one of 'tight', 'paper'"),
        ("data: {train_rows: [1]}", "data.train_rows must be a list of 2"),
        ("data: {train_rows: [5, 5]}", "data.train_rows is [5, 5]"),
        ("data: {url: 'http://127.0.0.1/a'}", "data.url needs data.sha256"),
        ("data: {encoding: klingon}", "data.encoding"),
        ("data: {train: absent.csv}", "data.train names absent.csv, which does not exist"),
        ("search: 3", "search must hold `key: value` pairs"),
        ("- a\n- b", "a config must hold `key: value` pairs"),
        ("search:\n  seed: 1\n  seed: 2", "line 3: search.seed is a duplicate of line 2"),
        ("search:\n\tseed: 1", "Indent with spaces"),
        ("data: {targets: [y}", "line 1: not YAML"),
        ("search: {seed: 1}\n---\nsearch: {seed: 2}", "a second YAML document"),
        ("search: !!python/tuple [1]", "the tag"),
        ("data: &me {inputs: *me}", "names no finished anchor"),
        (b"data: {targets: [H\xf6he]}", "line 1: not UTF-8"),
        pytest.param("data: " + "[" * 5000, "nested beyond the limit", id="nesting"),
        pytest.param(ALIASES, "values and aliases", id="aliases"),
        pytest.param("#" * 2**21, "exceeds the limit", id="size"),
    ],
)
def test_an_error_names_the_file_and_the_cause(configured, text, message):
    with pytest.raises(InputError, match=r"^run\.yaml") as caught:
        configured(text)
    assert message in str(caught.value)


def test_an_alias_repeats_a_list(configured):
    data = configured("data: {gate_inputs: &both [a, b], expert_inputs: *both}").data
    assert data.gate_inputs == data.expert_inputs == ("a", "b")


def test_flags_beat_set_which_beats_the_config(configured):
    config = "search: {seed: 1, restarts: 1, forest: 1}"
    search = configured(config, {"search.seed": 3}, ["search.seed=2", "search.restarts=2"]).search
    assert (search.seed, search.restarts, search.forest) == (3, 2, 1)


def test_set_takes_lists_sections_and_null(configured):
    assignments = [
        "data.inputs=NO, b",
        "data.train_rows=[0, 9]",
        "search.max_depth=null",
        "inference.annealing.start=2",
        "model.prior={b: 1e-3}",
    ]
    settings = configured("search: {max_depth: 2}\nmodel: {prior: {a: 5}}", {}, assignments)
    assert (settings.data.inputs, settings.data.train_rows) == (("NO", "b"), (0, 9))
    assert settings.search.max_depth is None
    assert settings.inference.annealing.start == 2
    assert (settings.model.prior.a, settings.model.prior.b) == (5, 0.001)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [("search.sed=1", "Did you mean 'seed'"), ("seed", "write it as section.key=value")],
)
def test_a_bad_assignment_is_quoted(assignment, message):
    with pytest.raises(InputError, match=f"--set {assignment}.*{message}"):
        load_settings(None, {}, [assignment])


def test_dumped_settings_load_back_equal(configured):
    names = ["NO", "null", "1e3", "a: b", "#", "x, y", "[red]", "\x1b[0m", "é\xa0", "a\nb", "'"]
    settings = made_settings(
        {
            "data": {"inputs": names, "weights": "null", "delimiter": "\t", "train_rows": [0, 5]},
            "model": {"prior": {"b": 1e-7}},
            "inference": {"annealing": {"factor": 0.9}},
            "output": {"dir": "out"},
        }
    )
    assert configured(dump_settings(settings)) == settings


def test_the_reference_lists_exactly_the_keys_that_exist():
    page = (Path(__file__).parents[2] / "docs" / "config.md").read_text()
    rows = [line.split("`")[1] for line in page.splitlines() if line.startswith("| `")]
    assert sorted(key for key in rows if "." in key) == sorted(key for key, _ in every_setting())


def test_a_comment_may_be_in_any_encoding(tmp_path):
    path = tmp_path / "made.yaml"
    path.write_bytes("# Höhe\nsearch: {seed: 3}  # für\n".encode("cp1252"))
    assert load_settings(str(path), {}).search.seed == 3
