"""Whole searches: their speed, their optima and their use of the cores."""

import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

from hme_cli.execution.journal import Journal
from hme_cli.execution.runner import Runner
from hme_cli.execution.workers import Pool
from hme_cli.files import bundled
from hme_cli.inference.objective import Objective
from hme_cli.inference.starts import random_start
from hme_cli.inference.state import Outcome
from hme_cli.search.exhaustive import candidates
from hme_cli.search.selection import search
from scripts.benchmarks.measuring import Figure, hme, problem_of, public_data, select, settings_of
from scripts.make_data import reach
from scripts.uci import write_split
from tests.inference.oracle import Oracle

KIN8NM = ("--config", "kin8nm.yaml")


def kin8nm() -> Iterator[Figure]:
    plain = _plain_numpy_seconds() / 2
    runs = [select(*KIN8NM, "--seed", seed, "--jobs", 2) for seed in range(5)]
    seconds = float(np.median([run.seconds for run in runs]))
    yield Figure(
        "`kin8nm.yaml`, whole process",
        f"{plain / seconds:.0f}× the paper's protocol in NumPy ({seconds:.1f} s, {plain:.0f} s)",
        "≥ 60×",
        plain >= 60 * seconds,
    )
    bounds = [run.summary["bound"] for run in runs]
    listed = ", ".join(f"{bound:.1f}" for bound in bounds)
    yield Figure("its best bound, seeds 0 to 4", listed, "all above −858.5", min(bounds) > -858.5)
    errors = [run.summary["test"]["smse"] for run in runs]
    listed = ", ".join(f"{error:.3f}" for error in errors)
    yield Figure("their test SMSE", listed, "≤ 0.249", max(errors) <= 0.249)
    unraced = select(*KIN8NM, "--set", "search.racing=false", "--jobs", 2).seconds
    measured = f"{unraced / seconds:.1f}× the time ({unraced:.0f} s)"
    yield Figure("the same without racing", measured, "≤ 60 s", unraced <= 60)


def warm_starts() -> Iterator[Figure]:
    """What they add, on one large tree, where optima are hardest to find."""
    arm = "--config", "arm.yaml", "--jobs", 2
    for warm in ("true", "false"):
        runs = [select(*arm, "--set", f"search.warm_starts={warm}", "--seed", k) for k in range(5)]
        bound, seconds = np.mean([(run.summary["bound"], run.seconds) for run in runs], axis=0)
        work = f"`arm.yaml` with `warm_starts: {warm}`, mean of seeds 0 to 4"
        yield Figure(work, f"bound {bound:.0f}, {seconds:.1f} s")


def _plain_numpy_seconds(sample: int = 40) -> float:
    """CPU time for 50 starts of 800 iterations of every tree, scaled up from a sample of each."""
    problem, seconds = problem_of("kin8nm-paper.yaml"), 0.0
    for topology in candidates(settings_of("kin8nm-paper.yaml").search):
        objective = Objective(problem, topology, problem.rows())
        posterior, branch, *_ = random_start(objective, np.random.default_rng(0), joint=False)
        oracle, began = Oracle(problem, topology), time.perf_counter()
        for _ in range(sample):
            posterior, branch, _ = oracle.iterate(posterior, branch)
        seconds += time.perf_counter() - began
    return seconds * 50 * 800 / sample


def cores() -> Iterator[Figure]:
    def side_by_side() -> float:
        with ThreadPoolExecutor() as pool:
            return max(pool.map(lambda _: select(*KIN8NM, "--jobs", 1).seconds, range(2)))

    def times() -> list[float]:
        return [*(select(*KIN8NM, "--jobs", jobs).seconds for jobs in (1, 2)), side_by_side()]

    one, two, both = np.median([times() for _ in range(3)], axis=0)
    measured = f"{one / two:.2f}× ({one:.1f} s, {two:.1f} s)"
    yield Figure("`kin8nm.yaml`, two cores against one", measured, "≥ 1.8×", one >= 1.8 * two)
    yield Figure("the machine's limit: two one-core jobs at once", f"{2 * one / both:.2f}×")


def journal() -> Iterator[Figure]:
    """The time inside the journal's methods. The difference of two runs would be all noise."""
    spent = 0.0

    class Timed(Journal):
        def record(self, outcomes: Iterable[tuple[str, Outcome]]) -> None:
            nonlocal spent
            began = time.perf_counter()
            super().record(outcomes)
            spent += time.perf_counter() - began

    problem, settings = problem_of("kin8nm.yaml"), settings_of("kin8nm.yaml")
    with closing(Timed(Path("journal.bin"), "benchmark")) as log, closing(Pool(problem, 2)) as pool:
        began = time.perf_counter()
        search(settings, Runner(pool, log))
        share = spent / (time.perf_counter() - began)
    measured = f"{share:.1%} of the search ({log.path.stat().st_size / 1e6:.0f} MB)"
    yield Figure("writing its journal", measured, "< 3%", share < 0.03)


def growth() -> Iterator[Figure]:
    grow, data = ("--strategy", "grow", "--jobs", 2), bundled("data")
    run = select(data / "arm.csv", "--target", "theta1", "--target", "theta2", *grow)
    columns = "--columns", "theta1_top,theta2_top", "--no-header"
    hme("predict", run.folder / "model.npz", data / "arm-test.csv", *columns, "-o", "angles.csv")
    wanted = np.loadtxt(data / "arm-test.csv", delimiter=",", skiprows=1)[:, :2]
    error = np.linalg.norm(reach(np.loadtxt("angles.csv", delimiter=",")) - wanted, axis=1).mean()
    yield Figure(
        "`grow` on the two-link arm",
        f"error {error:.4f}, {run.summary['experts']} experts, {run.seconds:.1f} s",
        "≤ 0.0025 in ≤ 15 s",
        error <= 0.0025 and run.seconds <= 15,
    )
    run = select(*write_split(public_data("uci/kin8nm"), 0, Path()), *grow)
    bound, fit = run.summary["bound"], run.summary["test"]["log_likelihood"]
    yield Figure(
        "`grow` on split 0 of UCI kin8nm",
        f"bound {bound:.0f}, test log-likelihood {fit:.3f}, "
        f"{run.summary['experts']} experts, {run.seconds:.1f} s",
        "≥ −3750, ≥ 0.93, in ≤ 60 s",
        bound >= -3750 and fit >= 0.93 and run.seconds <= 60,
    )
