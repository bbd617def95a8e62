"""Score forests on standard train and test splits, with NGBoost beside them if it is installed.

FOLDER is one data set, or holds several. Each has, at its top or under data/: data.txt,
index_features.txt, index_target.txt, and index_train_K.txt and index_test_K.txt for K = 0, 1, ...
"""

import json
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np


class Scores(NamedTuple):
    log_likelihood: float
    rmse: float
    coverage: float  # of the central 90% interval
    seconds: float


def read_split(folder: Path, split: int) -> list[np.ndarray]:
    """The training rows and the test rows, with the target last."""
    folder = next(folder.rglob("data.txt")).parent

    def indices(name: str) -> np.ndarray:
        return np.loadtxt(folder / f"index_{name}.txt", ndmin=1).astype(int)

    table = np.loadtxt(folder / "data.txt")[:, [*indices("features"), *indices("target")]]
    return [table[indices(f"{part}_{split}")] for part in ("train", "test")]


def write_split(folder: Path, split: int, into: Path) -> list[str]:
    """Write a split as two tables, and return the arguments that name them to `hme select`."""
    train, test = into / "train.csv", into / "test.csv"
    for path, rows in zip((train, test), read_split(folder, split), strict=True):
        header = ",".join([*(f"x{k}" for k in range(1, rows.shape[1])), "y"])
        np.savetxt(path, rows, "%.17g", ",", header=header, comments="")
    return [str(train), "--test", str(test), "--target", "y"]


def forest(folder: Path, split: int, trees: int) -> Scores:
    """The time is that of the whole command, with its default search for a single tree."""
    with tempfile.TemporaryDirectory() as scratch:
        arguments = [*write_split(folder, split, Path(scratch)), "--out", f"{scratch}/run"]
        command = [sys.executable, "-m", "hme_cli", "select", *arguments, "--forest", str(trees)]
        began = time.perf_counter()
        result = subprocess.run(command, capture_output=True, text=True)
        seconds = time.perf_counter() - began
        if result.returncode:
            raise click.ClickException(f"{folder}, split {split}:\n{result.stderr}")
        test = json.loads(Path(scratch, "run/summary.json").read_text())["forest"]["test"]
    return Scores(test["log_likelihood"], test["rmse"], test["coverage_90"], seconds)


def ngboost(folder: Path, split: int) -> Scores:
    """Choose the number of rounds on a fifth of the training rows, then refit on all of them."""
    from ngboost import NGBRegressor

    train, test = read_split(folder, split)
    held_out, rest = np.split(np.random.default_rng(0).permutation(train), [len(train) // 5])
    options = {"learning_rate": 0.01, "random_state": 0, "verbose": False}
    began = time.perf_counter()
    trial = NGBRegressor(n_estimators=2000, **options).fit(
        rest[:, :-1], rest[:, -1], held_out[:, :-1], held_out[:, -1], early_stopping_rounds=100
    )
    model = NGBRegressor(n_estimators=trial.best_val_loss_itr + 1, **options)
    predicted = model.fit(train[:, :-1], train[:, -1]).pred_dist(test[:, :-1])
    seconds, y = time.perf_counter() - began, test[:, -1]
    rmse = np.sqrt(np.mean((predicted.loc - y) ** 2))
    coverage = np.mean(np.abs(predicted.cdf(y) - 0.5) <= 0.45)
    return Scores(predicted.logpdf(y).mean(), rmse, coverage, seconds)


def table_row(name: str, method: str, scores: list[Scores]) -> str:
    mean = Scores(*np.mean(scores, axis=0))
    error = np.std([each.log_likelihood for each in scores]) / np.sqrt(max(len(scores) - 1, 1))
    return (
        f"| {name} | {method} | {mean.log_likelihood:.2f} ± {error:.2f} | {mean.rmse:.3g} "
        f"| {mean.coverage:.0%} | {mean.seconds:.1f} |"
    )


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--splits", default=5, show_default=True, help="How many, from the first.")
@click.option("--forest", "trees", default=32, show_default=True, help="Trees in each forest.")
@click.option("--ngboost/--no-ngboost", "rival", default=find_spec("ngboost") is not None)
def main(folder: Path, splits: int, trees: int, rival: bool) -> None:
    sets = sorted(path.parent for path in folder.resolve().rglob("data.txt"))
    if not sets:
        raise click.UsageError(f"There is no data.txt in or below {folder}.")
    print("| data | method | log-likelihood | RMSE | 90% coverage | seconds |")
    print("|---|---|---|---|---|---|")
    for place in sets:
        name = (place.parent if place.name == "data" else place).name
        numbers = [k for k in range(splits) if (place / f"index_test_{k}.txt").exists()]
        if not numbers:
            raise click.UsageError(f"{place} has no index_test_0.txt.")
        print(table_row(name, "forest", [forest(place, k, trees) for k in numbers]), flush=True)
        if rival:
            print(table_row(name, "NGBoost", [ngboost(place, k) for k in numbers]), flush=True)


if __name__ == "__main__":
    main()
