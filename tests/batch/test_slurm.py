"""The example job scripts, with small stand-ins for SLURM's `scontrol` and `srun`."""

import os
import signal
import sys

import pytest

from tests.batch.jobs import ROOT, SEARCHES, needs_linux, results, summary

COMMANDS = {
    "hme": f'exec "{sys.executable}" -m hme_cli "$@"',
    "dask": f'exec "{sys.executable}" -m dask "$@" 2>/dev/null',
    "scontrol": 'echo "scontrol $*"',
    "srun": 'while [ "${1#-}" != "$1" ]; do echo "srun $1"; shift; done; exec "$@"',
}


@pytest.fixture
def sbatch(launch, tmp_path, out):
    for name, line in COMMANDS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / name).chmod(0o755)
    slurm = {"SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "1", "HME_INTERFACE": "lo"}
    environment = os.environ | slurm | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}

    def submit(script, *arguments):
        return launch(ROOT / "scripts" / script, *arguments, "--out", out, env=environment)

    return submit


def test_a_job_that_runs_out_of_time_requeues_and_carries_on(sbatch, out, unbroken, journal_size):
    size = 0.4 * journal_size("exhaustive")
    job = sbatch("slurm-node.sh", *SEARCHES["exhaustive"])
    job.wait_for_journal(out, size)
    job.send(signal.SIGUSR1)
    assert "scontrol requeue 7" in job.finish(128 + signal.SIGTERM)
    assert summary(out)["partial"]

    assert "scontrol" not in sbatch("slurm-node.sh", *SEARCHES["exhaustive"]).finish()
    assert results(out) == results(unbroken("exhaustive"))


def test_a_job_that_fails_does_not_requeue(sbatch):
    assert "scontrol" not in sbatch("slurm-node.sh", "--restarts", "many").finish(2)


@needs_linux
def test_a_job_starts_a_cluster_and_takes_it_down(sbatch, out, unbroken):
    pytest.importorskip("distributed")
    expected = results(unbroken("brief"))
    output = sbatch("slurm-dask.sh", *SEARCHES["brief"]).finish()
    assert "tcp://127.0.0.1:" in output
    assert "srun --wait=0" in output and "srun --kill-on-bad-exit=0" in output
    assert results(out) == expected
