"""Timing functions and whole commands."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from hme_cli.config.loading import load_settings
from hme_cli.config.settings import Settings
from hme_cli.files import bundled
from hme_cli.inference.problem import Problem, build_problem
from hme_cli.tables.training import load_training

HME = str(Path(sys.executable).with_name("hme"))


class Figure(NamedTuple):
    work: str
    measured: str


class Options(NamedTuple):
    """What the figures are set beside."""

    earlier: str | None  # the `hme` command of another commit
    peers: list[str] | None  # a command that scores and times CatBoost on a table's folder
    cap: float | None  # on a wide table, the earlier commit is stopped at this many times our time


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # the peak of all its processes' proportional set sizes, summed


class Run(NamedTuple):
    seconds: float
    megabytes: float
    folder: Path
    summary: dict[str, Any]


def hme(
    *arguments: object, memory: bool = False, env: dict[str, str] | None = None, program: str = HME
) -> Usage:
    """Run the command. Watching its `memory` takes a little of the machine."""
    environment = os.environ | (env or {}) | ({} if program == HME else {"PYTHONPATH": ""})
    began, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as log:
        command = [program, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        while memory and process.poll() is None:
            with suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                family = [parent, *parent.children(recursive=True)]
                peak = max(peak, sum(member.memory_full_info().pss for member in family))
            time.sleep(min(0.5, 0.02 + (time.perf_counter() - began) / 50))
        if process.wait():
            log.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{log.read().decode()}")
    return Usage(time.perf_counter() - began, peak / 1e6)


def select(*arguments: object, **options: Any) -> Run:
    """Run a search from scratch."""
    folder = Path(tempfile.mkdtemp(dir="."))
    usage = hme("select", *arguments, "--out", folder, **options)
    return Run(*usage, folder, json.loads((folder / "summary.json").read_text()))


def install(commit: str) -> str:
    """The command as it was at that commit, in an environment of its own inside this one."""
    root = Path(__file__).parents[2]
    name = subprocess.check_output(["git", "rev-parse", "--short", commit], cwd=root, text=True)
    folder = Path(sys.prefix, "commits", name.strip())
    if not (folder / "bin/hme").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        source = f"git+{root.as_uri()}@{name.strip()}"
        subprocess.run([folder / "bin/pip", "install", "--quiet", source], check=True)
    return str(folder / "bin/hme")


def beside(run: Run, earlier: Run | None) -> str:
    """A time, and its ratio to the earlier commit's."""
    if earlier is None:
        return f"{run.seconds:.1f} s"
    ratio = earlier.seconds / run.seconds
    if earlier.summary["partial"]:
        return (
            f"{run.seconds:.1f} s, over {ratio:.0f}× faster (unfinished at {earlier.seconds:.0f} s)"
        )
    return f"{run.seconds:.1f} s, {ratio:.1f}× faster ({earlier.seconds:.1f} s)"


def select_earlier(options: Options, *arguments: object, **more: Any) -> Run | None:
    return select(*arguments, program=options.earlier, **more) if options.earlier else None


def fastest(functions: list[Callable[[], object]], calls: int, rounds: int) -> list[float]:
    """Each function's least seconds per call. They take turns, so that noise hits them alike."""
    best = [float("inf")] * len(functions)
    for _ in range(rounds):
        for k, function in enumerate(functions):
            began = time.perf_counter()
            for _ in range(calls):
                function()
            best[k] = min(best[k], (time.perf_counter() - began) / calls)
    return best


def settings_of(config: str) -> Settings:
    return load_settings(str(bundled("configs") / config), {})


def problem_of(config: str) -> Problem:
    settings = settings_of(config)
    training = load_training(settings.data, settings.model)
    return build_problem(training.schema, training.train, settings)


def public_data(name: str) -> Path:
    return Path(os.environ["HME_DATA_DIR"]) / name
