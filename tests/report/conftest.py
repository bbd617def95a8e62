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
    few = ("--max-experts", 3, "--restarts", 6)
    return {
        "one input": ({"a": a, "y": y}, few),
        "two inputs": (
            {"a": a, "b": b, "y": y, "z": y * b},
            (*few, "--target", "z", "--set", "model.noise=full"),
        ),
        "classes on a line": ({"a": a, "y": kinds}, ("--topology", "E", "--restarts", 1)),
        "classes on a plane": ({HOSTILE: a, LONG: b, "y": kinds}, few),
        "grown": (
            {"a": a, "level": kinds, "y": y},
            ("--strategy", "grow", "--max-experts", 4, "--set", "model.prior.sharing=input"),
        ),
        "large": (
            {HOSTILE: a, f"{LONG}1": b, f"{LONG}2": c, "y": y},
            (
                "--topology",
                Topology.balanced(64),
                "--restarts",
                1,
                "--set",
                "inference.max_iterations=20",
            ),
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
            hme(
                "select",
                place / "train.csv",
                "--target",
                "y",
                "-j",
                1,
                "--out",
                place / "run",
                *options,
            )
            hme("report", place / "run")
            folders[kind] = place / "run"
        return folders[kind]

    return folder
