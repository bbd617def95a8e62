"""Compiles one part of the inner loops, by running it on a tiny problem."""

import sys

import numpy as np

from hme_cli.config.settings import InferenceSettings, ModelSettings
from hme_cli.execution.workers import follow_parent
from hme_cli.inference.compiled.row_pass import row_pass
from hme_cli.inference.objective import NOTHING, Evaluation, Objective
from hme_cli.inference.problem import Problem
from hme_cli.inference.starts import blank_posterior
from hme_cli.model.schema import Dataset, Schema, Target
from hme_cli.model.topology import Topology


def compile_part(part: str) -> None:
    schema = Schema((), (Target("t"),), (0,), (0,))
    data = Dataset(np.ones((2, 1)), np.zeros((2, 1)), np.ones(2))
    problem = Problem.build(schema, data, ModelSettings(), InferenceSettings())
    objective = Objective(problem, Topology.balanced(2), problem.rows())
    if part == "nodes":
        posterior = blank_posterior(problem, objective.topology)
        linear, quadratic, _ = objective.forms(posterior)
        objective.update(Evaluation(posterior, 0.0, linear, quadratic, np.ones(2), NOTHING))
    else:
        real = np.float32 if part == "single" else np.float64
        linear, quadratic = (np.zeros(form.shape, real) for form in objective.blank_forms())
        row_pass(objective.plan, linear, quadratic, 1.0, NOTHING, NOTHING)


if __name__ == "__main__":
    follow_parent(int(sys.argv[2]))
    compile_part(sys.argv[1])
