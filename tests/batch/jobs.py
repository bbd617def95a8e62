"""Running `hme select` as a batch system does: a process of its own, watched from outside."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parents[2]
PATIENCE = 240  # seconds; only a hang should take this long, even on a busy machine

TOY = [ROOT / "data/toy.csv", "--target", "t"]
ARM = [ROOT / "data/arm.csv", "--target", "theta1", "--target", "theta2"]
# All but `brief` look large enough for workers to start at once, however fast the machine is.
SEARCHES = {
    "exhaustive": [*TOY, "--max-experts", 5, "--restarts", 15, "--set", "search.chains=2"],
    "grow": [*ARM, "--strategy", "grow", "--max-experts", 4, "--set", "search.chains=2"],
    "forest": [*TOY, "--max-experts", 2, "--restarts", 15, "--forest", 48],
    "brief": [*TOY, "--max-experts", 3, "--restarts", 5, "--set", "search.chains=2"],
}
ENDLESS = [*TOY, "--max-experts", 8, "--restarts", 2000, "--forest", 1000]

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


class Job:
    """A command in a session of its own, by which its descendants are known even as orphans."""

    def __init__(self, command, log, **options):
        self.log = log
        with log.open("wb") as stream:
            self.process = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=stream,
                start_new_session=True,
                **options,
            )

    @property
    def output(self):
        return self.log.read_text()

    def members(self):
        alive = []
        for pid in psutil.pids():
            with suppress(OSError, psutil.Error):
                if os.getsid(pid) == self.process.pid and psutil.Process(pid).status() != "zombie":
                    alive.append(psutil.Process(pid))
        return alive

    def workers(self):
        """Not joblib's two helpers, which only tidy up."""
        found = []
        for member in self.members():
            with suppress(psutil.Error):
                found += [member] if "--process-name" in member.cmdline() else []
        return found

    def wait_until(self, condition):
        """The job must still be running then."""
        wait_for(lambda: condition() or self.process.poll() is not None)
        assert self.process.poll() is None, self.output

    def wait_for_journal(self, out, size, name="journal.bin"):
        self.wait_until(lambda: (out / name).exists() and (out / name).stat().st_size >= size)

    def send(self, cause, *, everyone=False):
        (os.killpg if everyone else os.kill)(self.process.pid, cause)

    def finish(self, status=0, patience=PATIENCE):
        """Check how it ends, and that it leaves no process behind. Returns what it printed."""
        assert self.process.wait(patience) == status, self.output
        wait_for(lambda: not self.members(), 30)
        assert "Traceback" not in self.output, self.output
        return self.output

    def kill(self):
        self.send(signal.SIGKILL)
        return self.finish(-signal.SIGKILL)

    def clear_away(self):
        for member in self.members():
            with suppress(psutil.Error):
                member.kill()
        self.process.wait()
        for semaphore in Path("/dev/shm").glob(f"sem.loky-{self.process.pid}-*"):
            semaphore.unlink(missing_ok=True)


def wait_for(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


def summary(out):
    return json.loads((out / "summary.json").read_bytes())


def results(out):
    """All that must not depend on how a run went, by file name."""
    files = {
        path.name: path.read_bytes() for kind in ("csv", "npz") for path in out.glob(f"*.{kind}")
    }
    assert {"ranking.csv", "runs.csv", "model.npz", "averaged.npz"} <= set(files)
    return files | {"summary.json": summary(out) | {"seconds": None}}


def snapshot(folder):
    """Every file's content and time of writing."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def unprivileged():
    """The words to put before a command so that file permissions bind it, even as root."""
    if os.geteuid():
        return []
    words = ["setpriv", "--inh-caps=-dac_override", "--bounding-set=-dac_override"]
    if not shutil.which("setpriv") or subprocess.run([*words, "true"]).returncode:
        pytest.skip("root can write anywhere, and setpriv cannot change that here")
    return words
