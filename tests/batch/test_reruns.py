"""What a second command does to a folder that holds a run."""

import shutil

import pytest

from tests.batch.jobs import ROOT, SEARCHES, TOY, results, snapshot, summary

BRIEF = SEARCHES["brief"]


@pytest.fixture
def finished(out, unbroken):
    return shutil.copytree(unbroken("brief"), out)


def test_a_finished_run_is_left_alone(start, finished):
    before = snapshot(finished)
    output = start(*BRIEF, "--jobs", 2, "--time-limit", "1h").finish()
    assert "finished" in output
    assert summary(finished)["topology"] in output
    assert snapshot(finished) == before


def test_a_finished_run_with_annealing_is_left_alone(select, out):
    command = [*TOY, "--topology", "(EE)", "--restarts", 1, "--set", "inference.annealing.start=2"]
    select(*command)
    before = snapshot(out)
    assert "finished" in select(*command)
    assert snapshot(out) == before


def test_new_results_take_the_old_report_away(select, hme, finished):
    hme("report", finished)
    (finished / "figures/mine.svg").write_text("mine")
    select(*BRIEF)
    assert (finished / "report.html").exists()
    select(*BRIEF, "--restarts", 6)
    assert not (finished / "report.html").exists()
    assert [path.name for path in (finished / "figures").iterdir()] == ["mine.svg"]


def test_the_written_config_repeats_the_run(select, out, unbroken):
    select("--config", unbroken("forest") / "config.yaml")
    assert results(out) == results(unbroken("forest"))


def test_a_deleted_result_comes_back_without_work(select, finished, unbroken, performed):
    (finished / "model.npz").unlink()
    select(*BRIEF)
    assert results(finished) == results(unbroken("brief"))
    assert not performed


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (["--seed", 1], "search.seed"),
        (["--no-adapt"], "data.adapt"),
        (["--family", "student"], "model.family"),
        (["--strategy", "mcmc"], "search.strategy"),
        (["--method", "paper"], "inference.method"),
        (["--strategy", "grow"], "search.strategy"),
        (["--restarts", 4], "search.restarts"),
        (["--max-experts", 2], "search.max_experts"),
        (["--set", "search.racing=false"], "search.racing"),
        (["--set", "model.prior.a=0.5"], "model.prior.a"),
        (["--set", "inference.max_iterations=30"], "inference.max_iterations"),
        (["--set", "inference.annealing={start: 2}"], "inference.annealing"),
        (["--set", "data.train_rows=[0, 150]"], "data.train_rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_changed_setting_is_refused_by_name(change, named, select, finished):
    before = snapshot(finished)
    output = select(*BRIEF, *change, status=2)
    assert named in output
    assert "--force" in output
    assert snapshot(finished) == before


def test_one_changed_cell_is_refused_but_a_moved_file_is_not(select, finished, tmp_path, performed):
    table = shutil.copy(ROOT / "data/toy.csv", tmp_path / "moved.csv")
    assert "finished" in select(table, *BRIEF[1:])
    assert not performed
    assert str(table) in (finished / "config.yaml").read_text()

    before = snapshot(finished)
    table.write_text(table.read_text()[:-4] + "123\n")
    assert "data differ" in select(table, *BRIEF[1:], status=2)
    assert snapshot(finished) == before


def test_force_starts_over_and_replaces_only_the_tools_files(select, out, unbroken, performed):
    shutil.copytree(unbroken("forest"), out)
    (out / "partial").mkdir()
    for name in ("notes.txt", "partial/notes.txt"):
        (out / name).write_text("mine")
    select(*BRIEF, "--force")
    assert results(out) == results(unbroken("brief"))
    assert (out / "notes.txt").read_text() == (out / "partial/notes.txt").read_text() == "mine"

    performed.clear()
    select(*BRIEF, "--force")
    assert performed


def test_a_run_whose_journal_was_cut_down_can_be_extended(
    select, out, unbroken, journal_size, monkeypatch
):
    limit = journal_size("brief") // 2
    monkeypatch.setattr("hme_cli.execution.journal.FINISHED_SIZE", limit)
    select(*BRIEF, "--restarts", 4)
    assert (out / "journal.bin").stat().st_size <= limit + 100
    assert "Resuming" in select(*BRIEF)
    assert results(out) == results(unbroken("brief"))


def test_someone_elses_files_are_not_taken_for_a_run(select, out):
    out.mkdir()
    (out / "ranking.csv").write_text("mine")
    assert "ranking.csv" in select(*BRIEF, status=2)
    assert (out / "ranking.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("first", "more"),
    [
        (BRIEF, ["--restarts", 12]),
        (BRIEF, ["--max-experts", 4]),
        ([*BRIEF, "--min-experts", 3], ["--min-experts", 1]),
        ([*BRIEF, "--method", "paper"], ["--restarts", 9, "--max-experts", 4]),
        ([*TOY, "--topology", "E", "--forest", 2], ["--forest", 3]),
        ([*TOY, "--strategy", "grow", "--max-experts", 3], ["--set", "search.chains=5"]),
    ],
    ids=["restarts", "larger trees", "smaller trees", "both", "forest", "chains"],
)
def test_a_larger_search_reuses_work_and_equals_a_fresh_one(
    first, more, select, out, tmp_path, performed
):
    select(*first)
    performed.clear()
    select(*first, *more)
    added = len(performed)
    performed.clear()
    select(*first, *more, "--out", tmp_path / "fresh")

    assert results(out) == results(tmp_path / "fresh")
    assert 0 < added < len(performed)
