"""The command works without the names that Windows lacks, in every one of its processes."""

import os
import sys

import pytest

from tests.batch.jobs import ENDLESS, ROOT, SEARCHES, results

WITHOUT_POSIX = """
import asyncio, ctypes, os, signal, subprocess, sys  # these have a Windows side of their own

for name in "SIGALRM SIGHUP SIGPIPE SIGKILL setitimer alarm pthread_sigmask pthread_kill".split():
    delattr(signal, name)
for name in "pread getuid geteuid getppid fork memfd_create killpg sched_getaffinity".split():
    vars(os).pop(name, None)
os.process_cpu_count, ctypes.pythonapi.memfd_create = os.cpu_count, None
sys.modules.update(fcntl=None, resource=None)
"""

WITH_WORKERS_AT_ONCE = """
from hme_cli.cli.main import main
from hme_cli.execution import workers

workers.TINY_SECONDS = 0
main()
"""


@pytest.fixture
def bare(tmp_path):
    """Options for a process, and its children, to lack those names."""
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_POSIX)
    return {"env": os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}}


def test_a_search_is_killed_and_resumed(bare, launch, out, unbroken, journal_size):
    size = 0.3 * journal_size("exhaustive")
    command = sys.executable, "-c", WITH_WORKERS_AT_ONCE, "select", *SEARCHES["exhaustive"]
    job = launch(*command, "--jobs", 2, "--out", out, **bare)
    job.wait_for_journal(out, size)
    assert job.workers()
    assert (out / ".lock").read_bytes()  # a lease
    job.kill()
    (out / ".lock").write_bytes(b"")  # spares the wait for it to lapse

    assert "Resuming" in launch(*command, "--jobs", 2, "--out", out, **bare).finish()
    assert results(out) == results(unbroken("exhaustive"))


def test_the_time_limit(bare, start, out):
    assert "the time limit" in start(*ENDLESS, "--time-limit", 0.01, **bare).finish(1)
    assert not (out / "summary.json").exists()


def test_the_other_commands(bare, launch, start, unbroken):
    assert "200 rows" in start(*ENDLESS, "--dry-run", **bare).finish()
    model, inputs = unbroken("brief") / "model.npz", ROOT / "data/toy-inputs.csv"
    predicted = launch(sys.executable, "-m", "hme_cli", "predict", model, inputs, **bare).finish()
    assert "t_mean," in predicted


def test_names_that_the_terminal_cannot_spell(start, tmp_path):
    lines = ["Zürich,y", *(f"{n % 7},{n % 11 / 3}" for n in range(40))]
    (tmp_path / "table.csv").write_text("\n".join(lines), "utf-8")
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    job = start(tmp_path / "table.csv", "--target", "y", "--dry-run", env=ascii_only)
    assert r"Z\xfcrich" in job.finish()


def test_the_cache_of_a_user_with_no_home(bare, launch, tmp_path):
    (tmp_path / "home").write_text("not a folder")
    places = {"HME_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path / "home")}
    environment = bare["env"] | places | {"TMPDIR": str(tmp_path)}
    script = "from hme_cli.files import cache_folder; print(cache_folder())"
    assert launch(sys.executable, "-c", script, env=environment).finish() == f"{tmp_path}/hme\n"
