"""polars' threads do not survive a fork, but reading does."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs a safe fork")
FIXTURES = Path(__file__).parents[1] / "fixtures"
PRELUDE = f"""
import os, signal, sys, traceback, warnings

MODEL, INPUTS = {str(FIXTURES / "format-1-regression.npz")!r}, {str(FIXTURES / "inputs.csv")!r}

def forked(work):
    if child := os.fork():
        assert os.waitpid(child, 0)[1] == 0
        return
    signal.alarm(300)  # a hang fails the test, and leaves no process behind
    try:
        work()
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)
"""
ESTIMATOR = """
import numpy as np, pandas as pd, polars as pl, pytest
from hme_cli import HMERegressor
from hme_cli.config.settings import Settings
from hme_cli.errors import InputError
from hme_cli.estimators import columns

warnings.simplefilter("ignore")
model, frame = HMERegressor.load(MODEL), pl.read_csv(INPUTS)
number = "bill_depth_mm"
odd = frame.with_columns(pair=pl.struct(number), things=pl.Series([object()] * len(frame)))
tables = [pd.read_csv(INPUTS), pl.concat([frame, frame], rechunk=False), odd]
expected = [model.predict(table) for table in tables]

def work():
    with pytest.raises(InputError, match="has no column"):
        model.predict(tables[0].drop(columns=number))
    for table, wanted in zip(tables, expected):
        np.testing.assert_array_equal(model.predict(table), wanted)
    with pytest.warns(columns.DataWarning, match="filled"):
        model.predict(tables[0].assign(**{number: np.nan}))
    a, y = columns.as_columns(np.arange(20.0).reshape(10, 2), ["a", "y"])
    assert columns.training_set([a], [y], None, {}, Settings(), False).train.x.shape == (10, 2)

def twice_over():
    work()
    forked(work)
    work()

forked(twice_over)
"""
COMMAND = """
from hme_cli.cli.main import main

def predict(*more):
    return main.main(["predict", MODEL, INPUTS, *more], standalone_mode=False)

def work():
    assert predict("--keep", "absent") == 2
    predict()

predict()
forked(work)
"""


def run(program):
    environment = os.environ | {"POLARS_MAX_THREADS": "2"}
    command = [sys.executable, "-c", PRELUDE + program]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    assert done.returncode == 0, done.stderr
    return done


def test_an_estimator_reads_in_a_fork_and_in_a_fork_of_that():
    run(ESTIMATOR)


def test_a_command_runs_in_a_fork():
    done = run(COMMAND)
    lines = done.stdout.splitlines()
    assert "_mean" in lines[0]
    assert lines == 2 * lines[: len(lines) // 2]
    assert "has no column 'absent'" in done.stderr
