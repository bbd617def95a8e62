"""After SIGKILL at any moment, the same command ends with the same bytes as an unbroken run."""

import shutil
import signal
import sys

import numpy as np
import pytest

from scripts.make_data import toy
from tests.batch.jobs import SEARCHES, results, summary

# A moment is a share of the finished journal's length, so that the machine's speed does not matter.
MOMENTS = [
    ("exhaustive", 0.061, 1),
    ("exhaustive", 0.225, 2),
    ("exhaustive", 0.464, 1),
    ("grow", 0.444, 1),
    ("grow", 0.579, 2),
    ("forest", 0.403, 1),
    ("forest", 0.658, 2),
]

# Runs the command, which dies just before it moves a file to the path given first.
DYING_AT_A_RENAME = """
import os, signal, sys
from hme_cli.cli.main import main

def watch(event, details, fatal=sys.argv.pop(1)):
    if event == "os.rename" and os.fspath(details[1]) == fatal:
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(watch)
main()
"""


@pytest.mark.parametrize(("search", "share", "jobs"), MOMENTS)
def test_a_killed_search_resumes(search, share, jobs, start, select, out, unbroken, journal_size):
    size = share * journal_size(search)
    job = start(*SEARCHES[search], "--jobs", jobs)
    job.wait_for_journal(out, size)
    assert bool(job.workers()) == (jobs > 1)
    job.kill()
    assert not (out / "summary.json").exists()

    assert "Resuming" in select(*SEARCHES[search])
    assert results(out) == results(unbroken(search))


def test_a_forced_run_keeps_the_old_results_and_resumes(start, select, out, unbroken, journal_size):
    shutil.copytree(unbroken("brief"), out)
    command = [*SEARCHES["grow"], "--force"]
    size = 0.4 * journal_size("grow")
    job = start(*command)
    job.wait_for_journal(out, size, "journal-forced.bin")
    job.kill()
    assert results(out) == results(unbroken("brief"))

    assert "Resuming" in select(*command)
    assert results(out) == results(unbroken("grow"))


@pytest.mark.parametrize("file", ["run.json", "journal.bin", "ranking.csv", "summary.json"])
def test_a_kill_while_results_are_replaced(file, launch, select, hme, out, unbroken):
    shutil.copytree(unbroken("forest"), out)
    shutil.copy(unbroken("brief") / "journal.bin", out / "journal-forced.bin")  # all work is done
    command = [*SEARCHES["brief"], "--force", "--out", out]
    dying = launch(sys.executable, "-c", DYING_AT_A_RENAME, out / file, "select", *command)
    dying.finish(-signal.SIGKILL)

    old, new = results(unbroken("forest")), results(unbroken("brief"))
    for name, content in results(out).items():
        assert content in (old.get(name), new.get(name)), name
    select(*command)
    assert results(out) == new
    assert not summary(out)["partial"]


@pytest.mark.parametrize("damage", ["cut in its name", "cut", "flipped", "zeros added", "gone"])
def test_a_torn_journal_costs_only_time(damage, select, out, unbroken):
    shutil.copytree(unbroken("brief"), out)
    for path in [*out.glob("*.npz"), *out.glob("*.csv"), out / "summary.json"]:
        path.unlink()
    journal = (out / "journal.bin").read_bytes()
    place = len(journal) * 9 // 10
    (out / "journal.bin").unlink()
    if damage != "gone":
        torn = {
            "cut in its name": journal[:20],
            "cut": journal[:place],
            "flipped": journal[:place] + bytes([journal[place] ^ 1]) + journal[place + 1 :],
            "zeros added": journal[:place] + bytes(4096),
        }
        (out / "journal.bin").write_bytes(torn[damage])

    resumed = "Resuming" in select(*SEARCHES["brief"])
    assert resumed == (damage not in ("cut in its name", "gone"))
    assert results(out) == results(unbroken("brief"))


@pytest.mark.parametrize(
    "search",
    [
        ["--restarts", 5],
        ["--restarts", 3, "--method", "paper", "--set", "inference.annealing={start: 2}"],
        ["--strategy", "grow", "--set", "search.chains=1", "--set", "inference.max_iterations=40"],
    ],
    ids=["exhaustive", "paper", "grow"],
)
def test_a_search_on_subsamples_of_a_large_table_resumes(search, select, out, tmp_path):
    table, whole = tmp_path / "large.csv", tmp_path / "whole"
    np.savetxt(table, toy(20_000, np.random.default_rng(0)), "%.6f", ",", header="x,t", comments="")
    command = [table, "--target", "t", "--max-experts", 3, *search]
    select(*command, "--out", whole)
    journal = (whole / "journal.bin").read_bytes()
    out.mkdir()
    (out / "journal.bin").write_bytes(journal[: len(journal) * 2 // 3])

    assert "Resuming" in select(*command)
    assert results(out) == results(whole)
