"""kin8nm's rows in other mixtures of regressions. Neither is a dependency, so may be absent."""

import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scripts.benchmarks.measuring import Figure, Options, public_data, select

STARTS = 2  # of each size, from 2 to 8 components
CAP_SECONDS = 300


def compare(_: Options) -> Iterator[Figure]:
    run = select("--config", "kin8nm.yaml", "--jobs", 1)
    starts = len((run.folder / "runs.csv").read_text().splitlines()) - 1
    our_seconds, our_fit = run.seconds / starts, run.summary["test"]["log_likelihood"]
    rows = np.loadtxt(public_data("kin8nm.csv"), delimiter=",", skiprows=1)
    for name, rival in (("flexmix", _flexmix), ("cgmm", _cgmm)):
        try:
            seconds, fit, size = rival(rows[:1024], rows[4096:5120])
        except (ImportError, OSError, subprocess.SubprocessError) as error:
            yield Figure(f"against {name}", f"not run: {type(error).__name__}; is it installed?")
            continue
        yield Figure(
            f"against {name}, per start on one core",
            f"{seconds / our_seconds:.0f}× faster ({our_seconds * 1e3:.1f} ms, {seconds:.2f} s); "
            f"test log-likelihood {our_fit:.3f} against {fit:.3f} ({size:.0f} components)",
        )


def _flexmix(train: np.ndarray, test: np.ndarray) -> tuple[float, ...]:
    header = ",".join([*(f"x{k}" for k in range(8)), "y"])
    for name, rows in (("train.csv", train), ("test.csv", test)):
        np.savetxt(name, rows, delimiter=",", header=header, comments="")
    script = Path(__file__).with_name("flexmix.R")
    command = ["Rscript", str(script), "train.csv", "test.csv", str(STARTS)]
    result = subprocess.run(command, capture_output=True, check=True, timeout=CAP_SECONDS)
    return tuple(map(float, result.stdout.split()))


def _cgmm(train: np.ndarray, test: np.ndarray) -> tuple[float, ...]:
    """Its mixture of experts at its defaults, chosen by BIC, as flexmix's is."""
    from cgmm import MixtureOfExpertsRegressor

    x, y, models, began = train[:, :-1], train[:, -1], [], time.perf_counter()
    for seed in range(STARTS):
        if time.perf_counter() - began < CAP_SECONDS / 3:
            models += [
                MixtureOfExpertsRegressor(k, random_state=seed).fit(x, y) for k in range(2, 9)
            ]
    seconds = (time.perf_counter() - began) / len(models)

    def bic(model: MixtureOfExpertsRegressor) -> float:
        weights = (2 * model.n_components - 1) * (x.shape[1] + 1) + model.n_components
        return weights * np.log(len(x)) - 2 * len(x) * model.score(x, y)

    best = min(models, key=bic)
    return seconds, best.score(test[:, :-1], test[:, -1]), best.n_components
