import numpy as np
import polars as pl
import pytest

from hme_cli.model.topology import Topology

HOSTILE = '<img src=x onerror="document.title=1">$\\oops$ & 温度 \x1b[31m'
LONG = "a_measurement_whose_name_goes_on_and_on_" * 4


def _tables():
    rng = np.random.default_rng(0)
    a, b, c = rng.uniform(-1, 1, (3, 300))
    y = np.abs(a) + rng.normal(0, 0.05, 300)
    kinds = np.array(["_low", "<b>mid</b>", "$high$"])[np.digitize(y + 0.2 * b, [0.3, 0.7])]
    few = ("--max-experts", 3, "--restarts", 3)
    hasty = "--restarts", 1, "--set", "inference.max_iterations=20"
    grown = "--strategy", "grow", "--max-experts", 4, "--set", "search.chains=1"
    plain = (*few, "--family", "gaussian")
    group, days = np.arange(300) % 20, rng.integers(5, 15, 300)
    counts = rng.poisson(days * np.exp(0.5 * a + 1.5 * (group % 2) - 1))
    costs = np.where(rng.random(300) < 0.3, 0, np.exp(2 * a + rng.normal(0, 0.5, 300)))
    others = {f"other{number}": rng.normal(size=300) for number in range(6)}
    return {
        "one input": ({"a": a, "y": y}, plain),
        "two inputs": (
            {"a": a, "b": b, "y": y, "z": y * b},
            (*plain, "--target", "z", "--set", "model.noise=full"),
        ),
        "classes on a line": ({"a": a, "y": kinds}, ("--topology", "E", "--restarts", 1)),
        "classes on a plane": ({HOSTILE: a, LONG: b, "y": kinds}, few),
        "grown": (
            {"a": a, "level": kinds, "y": y},
            (*grown, "--set", "model.prior.sharing=input"),
        ),
        "counts in groups": (
            {"a": a, "n": days, "g": [f"<i>{number}" for number in group], "y": counts},
            (*few, "--exposure", "n", "--groups", "g", "--gating", "constant"),
        ),
        "zeros": (
            {"a": a, **others, "y": costs},
            ("--topology", "E", "--restarts", 1, "--folds", 2),
        ),
        "blend": (
            {"a": a, "y": np.sin(3 * a) + 0.1 * b},
            ("--gating", "blend", "--family", "gaussian", "--max-experts", 4, "--restarts", 1),
        ),
        "no inputs": ({"y": np.sign(a) + 0.3 * rng.normal(size=300)}, plain),
        "large": (
            {HOSTILE: a, f"{LONG}1": b, f"{LONG}2": c, "y": y},
            ("--topology", Topology.balanced(64), *hasty),
        ),
    }


@pytest.fixture(scope="session")
def reported(hme, tmp_path_factory):
    """Gives the folder of a run of the named kind, with its report. Its table is ../train.csv."""
    folders = {}

    def folder(kind):
        if kind not in folders:
            (columns, options), place = _tables()[kind], tmp_path_factory.mktemp("report")
            pl.DataFrame(columns).write_csv(place / "train.csv")
            options = "--target", "y", "-j", 1, "--out", place / "run", *options
            hme("select", place / "train.csv", *options)
            hme("report", place / "run")
            folders[kind] = place / "run"
        return folders[kind]

    return folder
