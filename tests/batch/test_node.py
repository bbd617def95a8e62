"""A job takes only the cores that it was given, and needs no folder but its own."""

import os
import re
import shutil
import sys
from collections import Counter
from pathlib import Path

import pytest

from hme_cli.execution.cores import available_cores
from tests.batch.jobs import ENDLESS, ROOT, SEARCHES, needs_linux, results, snapshot, unprivileged

NAMING_NEW_FILES = """
import sys
sys.addaudithook(lambda event, what: event == "os.rename" and print(f"<{what[1]}>", flush=True))
"""


@needs_linux
def test_a_job_pinned_to_one_core_starts_no_workers(launch, out, unbroken):
    unbroken("brief")  # so that no compiler is running
    core = min(os.sched_getaffinity(0))
    command = [sys.executable, "-m", "hme_cli", "select", *ENDLESS, "--out", out]
    job = launch(*command, preexec_fn=lambda: os.sched_setaffinity(0, {core}))
    job.wait_for_journal(out, 1000)
    assert len(job.members()) == 1


@pytest.mark.parametrize(
    ("membership", "files", "slurm", "expected"),
    [
        ("0::/slurm/job", {}, "", 64),
        ("0::/slurm/job", {"slurm/job/cpu.max": "max 100000"}, "", 64),
        ("0::/slurm/job", {"slurm/job/cpu.max": "250000 100000"}, "", 3),
        ("0::/slurm/job", {"slurm/job/cpu.max": "10000 100000"}, "", 1),
        ("0::/a/b", {"a/cpu.max": "400000 100000", "a/b/cpu.max": "800000 100000"}, "", 4),
        ("3:cpu:/a", {"cpu/a/cpu.cfs_quota_us": "500", "cpu/a/cpu.cfs_period_us": "100"}, "", 5),
        ("3:cpu:/a", {"cpu/a/cpu.cfs_quota_us": "-1", "cpu/a/cpu.cfs_period_us": "100"}, "", 64),
        ("0::/", {"cpu.max": "800000 100000"}, "6", 6),
    ],
)
def test_quotas_on_a_node_of_64_cores(membership, files, slurm, expected, tmp_path, monkeypatch):
    monkeypatch.setattr("hme_cli.execution.cores.usable_cores", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert available_cores(tmp_path / "membership", tmp_path) == expected


def test_jobs_share_a_cold_cache_with_a_read_only_install_and_no_home(start, tmp_path, unbroken):
    install, scratch = tmp_path / "install", tmp_path / "scratch"
    shutil.copytree(ROOT / "hme_cli", install / "hme_cli")
    (install / "sitecustomize.py").write_text(NAMING_NEW_FILES)
    scratch.mkdir()
    environment = {
        "PATH": os.environ["PATH"],
        "PYTHONPATH": str(install),
        "HOME": str(install / "absent"),
        "TMPDIR": str(scratch),
        **{name: value for name, value in os.environ.items() if name.startswith("OPENBLAS")},
    }
    paths, before, words = [install, *install.rglob("*")], snapshot(install), unprivileged()
    for path in paths:
        path.chmod(0o555)
    try:
        jobs = [
            start(
                *SEARCHES["brief"],
                "--jobs",
                n,
                "--out",
                tmp_path / f"run{n}",
                before=words,
                env=environment,
            )
            for n in (1, 2)
        ]
        output = "".join(job.finish(patience=1200) for job in jobs)  # compiling takes minutes
    finally:
        for path in paths:
            path.chmod(0o755)

    saved = [Path(path) for path in re.findall(r"<(\S+\.code)>", output)]
    assert all(path.is_relative_to(scratch) for path in saved)
    names = Counter(path.name.rpartition("-")[0] for path in saved)
    assert names["row_pass-float64"] == names["natural_step"] == names["gaussian-float64"] == 1
    assert not [name for name in names if "float32" in name or "softmax" in name]
    assert "only once" in output
    assert snapshot(install) == before
    assert results(tmp_path / "run1") == results(tmp_path / "run2") == results(unbroken("brief"))
