"""Compiles the inner loops, or loads them from the cache, by running them on a tiny problem."""

import numpy as np

from hme_cli.config.settings import InferenceSettings, ModelSettings
from hme_cli.inference.compiled import routing
from hme_cli.inference.compiled.kernel import compiled_kernel
from hme_cli.inference.compiled.row_pass import Forms, Request, Sums
from hme_cli.inference.objective import Evaluation, Objective
from hme_cli.inference.passes import Arrays
from hme_cli.inference.problem import Problem
from hme_cli.inference.starts import blank_posterior
from hme_cli.inference.state import NOTHING
from hme_cli.model.schema import Dataset, Schema, Target
from hme_cli.model.topology import EXPERT


def run(entry: str) -> None:
    """`row_pass-float64`, a kernel such as `poisson-float32`, or else all the nodes' routines."""
    name, _, precision = entry.partition("-")
    objective, one = _tiny_objective(), np.ones((1, 1, 1))
    if name == "row_pass":
        objective.row_pass.plan = objective.row_pass.plan._replace(outputs=0)  # so, no kernel
        forms = Forms(one[0], one, one, one[0, 0], np.zeros(1, np.int64))
        variances = objective.row_pass.blank_variances(getattr(np, precision), kept=False)
        objective.row_pass.run(
            forms,
            Request(0, 0, routing.NONE, 1.0, False),
            variances,
            Arrays(scores=np.zeros((1, 2))),
        )
    elif precision:
        compiled_kernel(name, getattr(np, precision))
    else:
        posterior = blank_posterior(objective.problem, EXPERT)
        objective.forms(posterior)
        sums = Sums(0.0, one[0], one, one[0, 0], one[0, 0], one[0])
        objective.update(Evaluation(posterior, 0.0, sums, one, NOTHING, NOTHING))


def _tiny_objective() -> Objective:
    schema = Schema((), (Target("t"),), (0,), (0,))
    data = Dataset(np.ones((2, 1)), np.zeros((2, 1)), np.ones(2))
    problem = Problem.build(schema, data, ModelSettings(), InferenceSettings())
    return Objective(problem, EXPERT, problem.rows())
