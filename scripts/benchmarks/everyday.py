"""The everyday tables: one tree beside an earlier commit, and a forest beside CatBoost."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scripts.benchmarks.measuring import (
    HME,
    Figure,
    Options,
    Run,
    beside,
    hme,
    public_data,
    select,
    select_earlier,
)
from scripts.everyday import measure, scores

WIDE = ("churn", "meats", "sacramento")


def trees(options: Options) -> Iterator[Figure]:
    for name in WIDE:
        run = select(*_table(name))
        limit = ("--time-limit", round(options.cap * run.seconds)) if options.cap else ()
        earlier = select_earlier(options, *_table(name), *limit)
        score = _score(run, name) + (f" ({_score(earlier, name)})" if earlier else "")
        yield Figure(f"`select` on {name}", f"{beside(run, earlier)}; {score}")


def forests(options: Options) -> Iterator[Figure]:
    """Without `--peers`, CatBoost's time is the one recorded with each table."""
    results, catboost = [], 0.0
    for table in _tables():
        results.append(measure(table, 16, ()))
        peers = results[-1]["peers"]
        if options.peers:
            (peers,) = json.loads(subprocess.check_output([*options.peers, table])).values()
        catboost += peers["catboost"]["cpu_seconds"]
    ours = sum(each["cpu_seconds"] for each in results)
    work = f"all {len(results)} tables with `--forest 16`"
    yield Figure(work, f"{ours:.0f} CPU s, {ours / catboost:.1f}× CatBoost's {catboost:.0f} s")
    for title, key, unit in [
        ("the slowest of them", "wall_seconds", "s"),
        ("the largest journal", "journal_mb", "MB"),
        ("the largest forest file", "forest_mb", "MB"),
    ]:
        worst = max(results, key=lambda each: each[key])
        yield Figure(title, f"{worst[key]:.1f} {unit}, on {worst['table']}")


def forest_speed(options: Options) -> Iterator[Figure]:
    """The commits take turns. `--topology E` leaves out most of the search for one tree."""
    for flags in (), ("--topology", "E"):
        seconds = np.zeros(2)
        for table in _tables():
            arguments = *_table(table.name), "--forest", 16, *flags
            run, earlier = select(*arguments), select_earlier(options, *arguments)
            seconds += run.seconds, earlier.seconds if earlier else 0
        work = f"`{' '.join(['select --forest 16', *flags])}` on them all"
        yield Figure(work, _faster(*seconds))


def family_choice(_: Options) -> Iterator[Figure]:
    """`auto`, against naming the family and the point masses that it chose."""
    times = []
    for table in _tables():
        chosen = select(*_table(table.name))
        masses = f"model.point_masses={chosen.summary['point_masses']}"
        named = select(*_table(table.name), "--family", chosen.summary["family"], "--set", masses)
        times.append((chosen.seconds, named.seconds))
    (auto, given), worst = np.sum(times, axis=0), max(a / b for a, b in times)
    measured = f"{auto / given:.2f}× the time ({auto:.0f} s, {given:.0f} s); {worst:.2f}× at most"
    yield Figure("`select` on them all, choosing the family against being told it", measured)


def quantiles(options: Options) -> Iterator[Figure]:
    """Each commit predicts with its own forest. That of diamonds has mostly blends."""
    levels = ",".join(f"{(n + 0.5) / 20:g}" for n in range(20))
    for name in "diamonds", "cps-wages":
        test, seconds = public_data(f"everyday/{name}/test.csv"), []
        for program in filter(None, [HME, options.earlier]):
            run = select(*_table(name), "--topology", "E", "--forest", 16, program=program)
            predict = "predict", run.folder / "forest.npz", test, "--quantiles", levels
            runs = (hme(*predict, "-o", "q.csv", program=program) for _ in range(3))
            seconds.append(min(each.seconds for each in runs))
        yield Figure(f"20 quantiles for 3,000 rows from a forest on {name}", _faster(*seconds))


def _faster(seconds: float, earlier: float = 0) -> str:
    ratio = f", {earlier / seconds:.1f}× the speed ({earlier:.2f} s)" if earlier else ""
    return f"{seconds:.2f} s{ratio}"


def _tables() -> list[Path]:
    return sorted(path.parent for path in public_data("everyday").glob("*/about.json"))


def _about(name: str) -> dict[str, str]:
    return json.loads(public_data(f"everyday/{name}/about.json").read_text())


def _table(name: str) -> tuple[object, ...]:
    return public_data(f"everyday/{name}/train.csv"), "--target", _about(name)["target"]


def _score(run: Run, name: str) -> str:
    found = scores(run.folder / "model.npz", public_data(f"everyday/{name}"), _about(name))
    return f"CRPS {found['crps']:.5g}" if "crps" in found else f"log loss {found['log_loss']:.3f}"
