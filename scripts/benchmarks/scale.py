"""The default search on a long table, on wide ones, and on many groups."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from scripts.benchmarks.measuring import Figure, Options, beside, select, select_earlier
from scripts.make_data import eight_link_arm


def write_table(rows: np.ndarray, name: str = "table.csv") -> str:
    """The last column is named y."""
    columns = [*(f"x{k}" for k in range(rows.shape[1] - 1)), "y"]
    pl.DataFrame(rows, schema=columns, orient="row").write_csv(name, float_precision=6)
    return name


TABLE = "table.csv", "--target", "y"


def long_table(options: Options) -> Iterator[Figure]:
    rng, runs = np.random.default_rng(0), []
    for rows in (10**5, 10**6):
        write_table(eight_link_arm(rows, rng))
        runs.append(select(*TABLE, memory=True))
    (short, long), earlier = runs, select_earlier(options, *TABLE, memory=True)
    bounds = " against ".join(f"{run.summary['bound']:.0f}" for run in (long, earlier) if run)
    memory = " against ".join(f"{run.megabytes:.0f}" for run in (long, earlier) if run)
    measured = f"{beside(long, earlier)}; {memory} MB; bound {bounds}"
    yield Figure("`select`, 1,000,000 rows × 8 inputs", measured)
    yield Figure("against 100,000 rows", f"{long.seconds / short.seconds:.1f}× the time")


def wide_table(_: Options) -> Iterator[Figure]:
    """Three linear regimes in 100 inputs, of which 20 matter."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((10_000, 100))
    write_table(np.column_stack([x, _regimes(x) + 0.3 * rng.standard_normal(len(x))]))
    run = select(*TABLE, memory=True)
    found = f"{run.summary['experts']} experts, {len(run.summary['set_aside'])} inputs set aside"
    measured = f"{run.seconds:.1f} s, {run.megabytes:.0f} MB; {found}"
    yield Figure("`select`, 10,000 rows × 100 inputs", measured)


def many_levels(_: Options) -> Iterator[Figure]:
    """The same regimes in 60 numbers, and 15 categories of 300 levels in all. Three matter."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2000, 60))
    sizes = [100, 50, 40, 25, 20, 15, 12, 10, 8, 5, 4, 4, 3, 2, 2]
    codes = [rng.integers(size, size=len(x)) for size in sizes]
    effects = sum(rng.standard_normal(sizes[k])[codes[k]] for k in (1, 4, 9))
    columns = {f"x{k}": column.round(4) for k, column in enumerate(x.T)}
    columns |= {f"c{k}": [f"level{code}" for code in own] for k, own in enumerate(codes)}
    y = _regimes(x) + effects + 0.3 * rng.standard_normal(len(x))
    pl.DataFrame(columns | {"y": y}).write_csv("table.csv")
    run, early = select(*TABLE), select(*TABLE, "--time-limit", 3)
    found = f"{run.summary['experts']} experts, {len(run.summary['set_aside'])} inputs set aside"
    yield Figure(
        "`select`, 2,000 rows × 75 columns with 300 levels", f"{run.seconds:.1f} s; {found}"
    )
    yield Figure("the same with `--time-limit 3`", f"a model after {early.seconds:.1f} s")


def many_groups(_: Options) -> Iterator[Figure]:
    """Groups of ten rows, each with a level of its own, on one of two planes in five inputs."""
    rng, runs = np.random.default_rng(0), {}
    for count, intercepts in (
        (2500, "true"),
        (10_000, "true"),
        (10_000, "auto"),
        (10_000, "false"),
    ):
        group = np.arange(count).repeat(10)
        x = rng.standard_normal((len(group), 5))
        y = x.sum(1) + (group % 2) * x[:, 0] + rng.standard_normal(count)[group]
        write_table(np.column_stack([group, x, y + rng.standard_normal(len(y))]))
        setting = f"model.random_intercepts={intercepts}"
        runs[count, intercepts] = select(*TABLE, "--groups", "x0", "--set", setting, memory=True)
    few, given, raced, without = runs.values()
    for name, run in (("random intercepts", given), ("them raced", raced)):
        ratio = f"{run.seconds / without.seconds:.1f}× the time without"
        found = f"{run.megabytes:.0f} MB; {run.summary['experts']} experts"
        yield Figure(
            f"`select`, 10,000 groups of 10, {name}", f"{run.seconds:.1f} s, {ratio}; {found}"
        )
    yield Figure("against 2,500 groups", f"{given.seconds / few.seconds:.1f}× the time")


def _regimes(x: np.ndarray) -> np.ndarray:
    regimes = [x[:, 0] + x[:, 1] > 0, x[:, 3] > 0]
    return np.select(regimes, [x[:, 2:12].sum(1), -x[:, 12:20].sum(1)], x[:, 4])
