"""The default search on a long table and on a wide one."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from scripts.benchmarks.measuring import Figure, Run, select
from scripts.make_data import eight_link_arm


def write_table(rows: np.ndarray, name: str = "table.csv") -> str:
    """The last column is named y."""
    columns = [*(f"x{k}" for k in range(rows.shape[1] - 1)), "y"]
    pl.DataFrame(rows, schema=columns, orient="row").write_csv(name, float_precision=6)
    return name


def long_table() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    short, long = (_default_search(eight_link_arm(rows, rng)) for rows in (10**5, 10**6))
    yield Figure(
        "default `select`, 1,000,000 rows × 8 inputs",
        f"{long.seconds:.0f} s, {long.megabytes:.0f} MB",
        "≤ 300 s, ≤ 2 GB",
        long.seconds <= 300 and long.megabytes <= 2000,
    )
    ratio = long.seconds / short.seconds
    yield Figure("against 100,000 rows", f"{ratio:.1f}× the time", "≤ 11×", ratio <= 11)


def wide_table() -> Iterator[Figure]:
    """Three linear regimes in 100 inputs, of which 20 matter."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((10_000, 100))
    regimes = [x[:, 0] + x[:, 1] > 0, x[:, 3] > 0]
    y = np.select(regimes, [x[:, 2:12].sum(1), -x[:, 12:20].sum(1)], x[:, 4])
    run = _default_search(np.column_stack([x, y + 0.3 * rng.standard_normal(len(x))]))
    yield Figure(
        "default `select`, 10,000 rows × 100 inputs",
        f"{run.seconds:.0f} s, {run.megabytes:.0f} MB; chose {run.summary['experts']} experts of 3",
        "≤ 2 GB",
        run.megabytes <= 2000,
    )


def _default_search(rows: np.ndarray) -> Run:
    return select(write_table(rows), "--target", "y", "--jobs", 2, memory=True)
