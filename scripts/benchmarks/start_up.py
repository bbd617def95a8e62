"""The commands that should feel instant, and the first run, which compiles."""

import tempfile
from collections.abc import Iterator

import numpy as np

from scripts.benchmarks.measuring import Figure, Options, beside, hme, select, select_earlier
from scripts.benchmarks.scale import write_table
from scripts.make_data import eight_link_arm


def commands(_: Options) -> Iterator[Figure]:
    seconds = _median_seconds("--help")
    yield Figure("`hme --help`", f"{seconds:.2f} s")

    rows = eight_link_arm(3_000_000, np.random.default_rng(0))
    sizes = "--min-experts", 8, "--restarts", 5
    model = select(write_table(rows[:1000]), "--target", "y", *sizes).folder / "model.npz"
    predict = "predict", model, "table.csv", "-o", "predictions.csv"
    for count in (1000, 10**6):
        write_table(rows[:count])
        seconds = _median_seconds(*predict)
        work = f"`predict`, {count:,} rows, 8 experts"
        yield Figure(work, f"{seconds:.2f} s")

    peaks = []
    for count in (300_000, 3_000_000):
        write_table(rows[:count])
        peaks.append(hme(*predict, memory=True).megabytes)
    yield Figure(
        "its memory, 3,000,000 rows against 300,000",
        f"{peaks[1] / peaks[0]:.2f}× ({peaks[1]:.0f} MB, {peaks[0]:.0f} MB)",
    )


def cold_cache(options: Options) -> Iterator[Figure]:
    def empty() -> dict[str, str]:
        return {"HME_CACHE_DIR": tempfile.mkdtemp(dir="."), "NUMBA_CACHE_DIR": ""}

    toy = "--config", "toy.yaml"
    measured = beside(select(*toy, env=empty()), select_earlier(options, *toy, env=empty()))
    yield Figure("`toy.yaml` with an empty compile cache", measured)


def _median_seconds(*arguments: object) -> float:
    return float(np.median([hme(*arguments).seconds for _ in range(5)]))
