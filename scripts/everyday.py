"""Score the chosen tree and a forest on public tables, through the command, beside their peers.

FOLDER holds a folder for each table, with an about.json that has its `target` and its `source`.
An everyday table has train.csv, test.csv, a `kind` ("classes" for classes) and peers.json (each
peer's `crps` or `log_loss`, and `cpu_seconds`). A frontier table has table.csv, the `test_rows` of
each split, and the published `crps` of each peer. Tables that --results already has are not run
again. Arguments after `--` go to `hme select`.
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import click
import numpy as np

EVERYDAY_LEVELS, FRONTIER_LEVELS = 20, 50  # as their peers were scored
LEAST_PROBABILITY = 1e-4  # as for the peers
Result = dict[str, Any]


def hme(*arguments: object) -> tuple[float, float]:
    """The command's wall time, and the CPU time of all its processes."""
    command = [sys.executable, "-m", "hme_cli", *map(str, arguments)]
    began, before = time.perf_counter(), sum(os.times()[2:4])
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise click.ClickException(f"{' '.join(command)}\n{result.stderr}")
    return time.perf_counter() - began, sum(os.times()[2:4]) - before


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def scores(model: Path, table: Path, about: dict[str, Any]) -> dict[str, float]:
    """CRPS is twice the mean pinball loss at evenly spaced levels."""
    target, output = about["target"], model.with_suffix(".csv")
    truths = [row[target] for row in read_rows(table / "test.csv")]
    predict = "predict", model, table / "test.csv", "-o", output
    if about.get("kind") == "classes":
        hme(*predict)
        pairs = zip(read_rows(output), truths, strict=True)
        chances = np.array([float(row[f"p_{truth}"]) for row, truth in pairs])
        return {"log_loss": float(-np.log(chances.clip(LEAST_PROBABILITY)).mean())}
    count = FRONTIER_LEVELS if "test_rows" in about else EVERYDAY_LEVELS
    levels = (np.arange(count) + 0.5) / count
    asked = [f"{level:g}" for level in (*levels, 0.05, 0.95)]
    hme(*predict, "--quantiles", ",".join(dict.fromkeys(asked)))
    names = [f"{target}_mean", *(f"{target}_q{level}" for level in asked)]
    predicted = np.array([[float(row[name]) for name in names] for row in read_rows(output)])
    misses = np.array(truths, float)[:, None] - predicted
    pinball = np.maximum(levels * misses[:, 1:-2], (levels - 1) * misses[:, 1:-2])
    return {
        "crps": float(2 * pinball.mean()),
        "rmse": float(np.sqrt(np.mean(misses[:, 0] ** 2))),
        "coverage_90": float(np.mean((misses[:, -2] >= 0) & (misses[:, -1] <= 0))),
    }


def measure(table: Path, trees: int, options: tuple[str, ...]) -> Result:
    about = json.loads((table / "about.json").read_text())
    found = {"table": table.name, "source": about["source"], "settings": [trees, *options]}
    if "test_rows" not in about:
        peers = json.loads((table / "peers.json").read_text())
        return found | {"peers": peers} | fit_and_score(table, about, trees, options)
    header, *lines = (table / "table.csv").read_text().splitlines()
    splits = []
    for test_rows in map(set, about["test_rows"]):
        with tempfile.TemporaryDirectory() as scratch:
            for name, tested in (("train.csv", False), ("test.csv", True)):
                own = [line for n, line in enumerate(lines) if (n in test_rows) == tested]
                Path(scratch, name).write_text("\n".join([header, *own, ""]))
            splits.append(fit_and_score(Path(scratch), about, trees, options)["forest"])
    return found | {"published": about["crps"], "splits": splits}


def fit_and_score(
    table: Path, about: dict[str, Any], trees: int, options: tuple[str, ...]
) -> Result:
    with tempfile.TemporaryDirectory() as scratch:
        run = Path(scratch, "run")
        arguments = table / "train.csv", "--target", about["target"], "--forest", trees
        wall, cpu = hme("select", *arguments, "--out", run, *options)
        summary = json.loads((run / "summary.json").read_text())
        return {
            "rows": summary["rows"],
            "inputs": len(summary["inputs"]),
            "family": summary["family"],
            "experts": summary["experts"],
            "tree": scores(run / "model.npz", table, about),
            "forest": scores(run / "forest.npz", table, about),
            "wall_seconds": wall,
            "cpu_seconds": cpu,
            "forest_mb": (run / "forest.npz").stat().st_size / 1e6,
            "journal_mb": (run / "journal.bin").stat().st_size / 1e6,
        }


def print_table(*rows: list[object]) -> None:
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print("|", " | ".join(map(str, row)), "|")
    print()


def print_scores(results: list[Result]) -> None:
    rows, ratios = [], []
    for each in results:
        score = "crps" if "crps" in each["forest"] else "log_loss"
        best, peer = min((own[score], name) for name, own in each["peers"].items())
        tree, forest = each["tree"][score] / best, each["forest"][score] / best
        name, size = f"{each['table']} ({each['source']})", f"{each['rows']} × {each['inputs']}"
        rows.append([name, size, each["family"], peer, f"{best:g}", f"{tree:.3f}", f"{forest:.3f}"])
        ratios.append(forest)
    print_table(["table", "size", "family", "best peer", "its score", "tree", "forest"], *rows)
    ahead = sum(ratio < 1 for ratio in ratios)
    print(f"The forest is ahead on {ahead} of {len(ratios)}; its worst is {max(ratios):.3f}.\n")


def print_frontier(results: list[Result]) -> None:
    """Our mean CRPS over the splits, and its ratio to each published one."""
    peers, rows, ratios = list(results[0]["published"]), [], []
    for each in results:
        crps, covered = (np.mean([s[k] for s in each["splits"]]) for k in ("crps", "coverage_90"))
        ratios.append([crps / each["published"][peer] for peer in peers])
        beside = (f"{each['published'][p]:.4g} ({crps / each['published'][p]:.2f})" for p in peers)
        rows.append([each["table"], f"{crps:.4g}", f"{covered:.0%}", *beside])
    means = [f"({mean:.3f})" for mean in np.exp(np.log(ratios).mean(0))]
    head = ["table", "forest", "90% coverage", *peers]
    print_table(head, *rows, ["geometric mean", "", "", *means])


def print_costs(results: list[Result]) -> None:
    keys = "wall_seconds", "cpu_seconds", "catboost", "forest_mb", "journal_mb"
    found = [each | {"catboost": each["peers"]["catboost"]["cpu_seconds"]} for each in results]
    rows = [[each["table"], *(f"{each[key]:.1f}" for key in keys)] for each in found]
    totals = [f"{sum(each[key] for each in found):.1f}" for key in keys[:3]]
    head = ["table", "seconds", "CPU seconds", "CatBoost's", "forest, MB", "journal, MB"]
    print_table(head, *rows, ["all", *totals, "", ""])


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("options", nargs=-1)
@click.option("--forest", "trees", default=16, show_default=True, help="Trees in each forest.")
@click.option("--only", default="", help="The tables to run, with commas; all if not given.")
@click.option("--results", type=click.Path(path_type=Path), help="A file of JSON lines to add to.")
def main(folder: Path, options: tuple[str, ...], trees: int, only: str, results: Path) -> None:
    tables = sorted(path.parent for path in folder.glob("*/about.json"))
    tables = [table for table in tables if not only or table.name in only.split(",")]
    if not tables:
        raise click.UsageError(f"{folder} has no such table.")
    lines = results.read_text().splitlines() if results and results.exists() else []
    done = {r["table"]: r for r in map(json.loads, lines) if r["settings"] == [trees, *options]}
    for table in tables:
        if table.name not in done:
            print(table.name, file=sys.stderr)
            done[table.name] = measure(table, trees, options)
            if results:
                with results.open("a") as stream:
                    print(json.dumps(done[table.name]), file=stream)
    found = [done[table.name] for table in tables]
    for show in [print_frontier] if "splits" in found[0] else [print_scores, print_costs]:
        show(found)


if __name__ == "__main__":
    main()
