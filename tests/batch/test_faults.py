"""A fault of the machine ends in recovery or in a clear error, and loses nothing."""

import resource
import shutil
import subprocess
import sys

import pytest

from tests.batch.jobs import ENDLESS, PATIENCE, SEARCHES, results, snapshot, unprivileged


def files_up_to(size):
    """Options for a process to which the disk is full once a file has this size."""
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))}


def test_the_disk_fills_during_the_search(start, select, out, unbroken, journal_size):
    full = files_up_to(journal_size("exhaustive") // 2)
    assert "journal.bin" in start(*SEARCHES["exhaustive"], "--jobs", 2, **full).finish(1)

    assert "Resuming" in select(*SEARCHES["exhaustive"])
    assert results(out) == results(unbroken("exhaustive"))


def test_the_disk_fills_while_results_are_written(start, select, out, unbroken):
    shutil.copytree(unbroken("brief"), out)
    shutil.copy(unbroken("forest") / "journal.bin", out / "journal-forced.bin")  # all work is done
    before, command = snapshot(out), [*SEARCHES["forest"], "--force"]
    full = files_up_to((unbroken("forest") / "forest.npz").stat().st_size // 2)
    assert "forest.npz" in start(*command, **full).finish(1)
    assert {path: content for path, (content, _) in snapshot(out).items()} == {
        path: content for path, (content, _) in before.items()
    }

    select(*command)
    assert results(out) == results(unbroken("forest"))


@pytest.mark.parametrize("holds_a_run", [False, True])
def test_an_unwritable_folder_is_found_before_the_work(holds_a_run, start, out, unbroken):
    if holds_a_run:
        shutil.copytree(unbroken("brief"), out)
    out.mkdir(exist_ok=True)
    out.chmod(0o555)
    before = snapshot(out)
    output = start(*ENDLESS, before=unprivileged()).finish(2)
    out.chmod(0o755)
    assert f"Cannot write to the run folder {out}" in output
    assert snapshot(out) == before


def test_a_file_in_the_folders_place(select, out):
    out.write_text("mine")
    assert str(out) in select(*ENDLESS, status=2)
    assert out.read_text() == "mine"


def test_a_killed_workers_tasks_are_done_again(start, out, unbroken, journal_size):
    size = 0.2 * journal_size("forest")
    job = start(*SEARCHES["forest"], "--jobs", 2)
    job.wait_for_journal(out, size)
    job.wait_until(lambda: len(job.workers()) == 2)
    doomed, _ = job.workers()
    doomed.kill()

    job.finish()
    assert results(out) == results(unbroken("forest"))


def test_a_folder_is_locked_for_just_as_long_as_its_run_lives(start, select, out, unbroken):
    first = start(*ENDLESS)
    first.wait_for_journal(out, 1)
    assert "Another hme select" in select(*SEARCHES["brief"], "--force", status=1)
    assert first.process.poll() is None

    first.kill()
    select(*SEARCHES["brief"], "--force")
    assert results(out) == results(unbroken("brief"))


def test_predict_ends_quietly_when_its_reader_leaves(unbroken, tmp_path):
    inputs = tmp_path / "inputs.csv"
    inputs.write_text("x\n" + "0.5\n" * 50_000)
    command = [sys.executable, "-m", "hme_cli", "predict", unbroken("brief") / "model.npz", inputs]
    pipeline = ["sh", "-c", '"$@" | head -n 1', "sh", *command]
    done = subprocess.run(pipeline, capture_output=True, text=True, timeout=PATIENCE)
    assert done.stdout.startswith("t_mean,")
    assert done.stderr == ""
