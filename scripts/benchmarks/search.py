"""Whole searches: their speed, their optima and their use of the cores."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from hme_cli.files import bundled
from scripts.benchmarks.measuring import (
    Figure,
    Options,
    Run,
    beside,
    hme,
    public_data,
    select,
    select_earlier,
)
from scripts.make_data import reach
from scripts.uci import write_split

KIN8NM = ("--config", "kin8nm.yaml")
PAPERS_PRIOR = ("--set", "model.prior.a=0.01")  # in a form that every release reads


def kin8nm(options: Options) -> Iterator[Figure]:
    """Under the paper's prior, so that the bounds compare with those of any commit."""
    jobs = [(*KIN8NM, *PAPERS_PRIOR, "--seed", seed) for seed in range(5)]
    pairs = [(select(*job), select_earlier(options, *job)) for job in jobs]
    runs, earlier = [run for run, _ in pairs], [run for _, run in pairs if run]
    yield Figure("`kin8nm.yaml`", beside(_median(runs), _median(earlier) if earlier else None))
    for whose, own in (("its", runs), ("the earlier commit's", earlier))[: 1 + bool(earlier)]:
        yield Figure(f"{whose} bound and test SMSE, seeds 0 to 4", _results(own))


def tables(options: Options) -> Iterator[Figure]:
    """A small one, a wide one of many categories, and one of many classes."""
    small = public_data("mixtures/tonedata.csv"), "--target", "tuned"
    pairs = [(select(*small), select_earlier(options, *small)) for _ in range(3)]
    runs, earlier = [run for run, _ in pairs], [run for _, run in pairs if run]
    yield Figure("tonedata, 150 rows", beside(_median(runs), _median(earlier) if earlier else None))
    wide = public_data("textbook/ames.csv"), "--target", "Sale_Price"
    yield Figure("ames", beside(select(*wide), select_earlier(options, *wide)))
    run = select(public_data("textbook/flavia.csv"), "--target", "species")
    yield Figure("flavia, 32 classes", beside(run, None))


def strategies(_: Options) -> Iterator[Figure]:
    for flags in ("--strategy grow", "--strategy mcmc"):
        runs = [select(*KIN8NM, *flags.split(), "--seed", seed) for seed in range(5)]
        measured = f"{_median(runs).seconds:.1f} s; {_results(runs)}"
        yield Figure(f"`kin8nm.yaml` with `{flags}`, seeds 0 to 4", measured)

    grow, data = ("--strategy", "grow"), bundled("data")
    run = select(data / "arm.csv", "--target", "theta1", "--target", "theta2", *grow)
    columns = "--columns", "theta1_top,theta2_top", "--no-header"
    hme("predict", run.folder / "model.npz", data / "arm-test.csv", *columns, "-o", "angles.csv")
    wanted = np.loadtxt(data / "arm-test.csv", delimiter=",", skiprows=1)[:, :2]
    error = np.linalg.norm(reach(np.loadtxt("angles.csv", delimiter=",")) - wanted, axis=1).mean()
    measured = f"{run.seconds:.1f} s; {run.summary['experts']} experts, error {error:.4f}"
    yield Figure("`grow` on the two-link arm", measured)

    run = select(*write_split(public_data("uci/kin8nm"), 0, Path()), *grow)
    bound, fit = run.summary["bound"], run.summary["test"]["log_likelihood"]
    found = f"{run.summary['experts']} experts, bound {bound:.0f}, test log-likelihood {fit:.3f}"
    yield Figure("`grow` on split 0 of UCI kin8nm", f"{run.seconds:.1f} s; {found}")


def cores(_: Options) -> Iterator[Figure]:
    def side_by_side() -> float:
        with ThreadPoolExecutor() as pool:
            return max(pool.map(lambda _: select(*KIN8NM, "--jobs", 1).seconds, range(2)))

    def times() -> list[float]:
        return [*(select(*KIN8NM, "--jobs", jobs).seconds for jobs in (1, 2)), side_by_side()]

    one, two, both = np.median([times() for _ in range(3)], axis=0)
    measured = f"{one / two:.2f}×, where two separate jobs at once gain {2 * one / both:.2f}×"
    yield Figure("`kin8nm.yaml`, two cores against one", measured)


def _median(runs: list[Run]) -> Run:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def _results(runs: list[Run]) -> str:
    bounds = ", ".join(f"{run.summary['bound']:.1f}" for run in runs)
    errors = [run.summary["test"]["smse"] for run in runs]
    return f"bounds {bounds}; SMSE {min(errors):.3f} to {max(errors):.3f}"
