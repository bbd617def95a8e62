"""Tasks that report on the worker that does them."""

import os
import signal
import time
import traceback
from dataclasses import dataclass

import numpy as np

from hme_cli.config.settings import InferenceSettings, ModelSettings
from hme_cli.errors import InputError
from hme_cli.execution.tasks import Task, digest
from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Outcome
from hme_cli.model.schema import Dataset, Schema, Target


def problem_of(rows):
    data = Dataset(np.ones((rows, 1)), np.zeros((rows, 1)), np.ones(rows))
    schema = Schema((), (Target("t"),), (0,), (0,))
    return Problem.build(schema, data, ModelSettings(), InferenceSettings())


@dataclass(frozen=True)
class Probe(Task):
    """Its shares are the worker's process, the problem's rows, and the probes that it has met."""

    number: int
    fault: str = ""
    ballast: bytes = b""
    cost = 10**9

    @property
    def key(self):
        return digest("probe", self.number)

    def perform(self, problem):
        if self.fault == "error":
            raise InputError("as asked")
        if self.fault == "death":
            os.kill(os.getpid(), signal.SIGKILL)
        if self.fault == "torn reply":  # as when a worker is killed while it sends a long one
            frames = (frame.f_locals for frame, _ in traceback.walk_stack(None))
            queue = next(names["result_queue"] for names in frames if "result_queue" in names)
            queue._wlock.acquire()
            os.write(queue._writer.fileno(), (10**6).to_bytes(4, "big") + b"the beginning")
            os.kill(os.getpid(), signal.SIGKILL)
        if self.fault == "hang":
            time.sleep(3600)
        met = vars(problem)["probes"] = vars(problem).get("probes", 0) + 1
        return Outcome(self.tree, 0.0, shares=np.array([os.getpid(), len(problem), met]))


def probe(runner, count=24):
    return np.array([outcome.shares for _, outcome in runner.run([*map(Probe, range(count))])])


def assert_one_problem_each(reports):
    for worker in set(reports[:, 0]):
        met = sorted(reports[reports[:, 0] == worker, 2])
        assert met == list(range(1, len(met) + 1))
