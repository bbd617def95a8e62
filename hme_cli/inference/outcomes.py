"""The targets as a pass reads them, and the constants that put all families' bounds on one scale.

That scale is the paper's: the log density of the standardised targets. Where a model gives a
recorded value a probability, it is spread over the step to which values were recorded.
"""

import numpy as np

from hme_cli.families.family import Outcomes
from hme_cli.inference.problem import Problem
from hme_cli.model.arrays import Floats


def outcomes_of(problem: Problem) -> Outcomes:
    """With point masses, each one's side and then whether the row is on none come first."""
    data, covered, masses = problem.data, problem.covered, problem.variant.point_masses
    # The family is shown a value that it can take, in the place of any that lies on a mass.
    stand_in = np.where(covered[:, None], data.t, data.t[covered.argmax()])
    columns, constants = problem.family.outcomes(problem.schema, data._replace(t=stand_in))

    targets = problem.table_schema.targets
    exact = True if data.censored is None else data.censored == 0
    constants = covered * constants + exact * sum(np.log(target.scale) for target in targets)
    if problem.family.discrete:
        constants -= np.log(problem.family.cell(problem.schema.targets[0]))
    constants -= problem.family.charge(problem.schema) / data.weights.sum()
    if masses:
        constants -= ~covered * np.log(targets[0].step or _finest_gap(data.t[:, 0]))
        mass = np.where(covered, len(masses), np.searchsorted(masses, data.t[:, 0]))
        sides = [np.select([mass == k, mass > k], [1.0, -1.0]) for k in range(len(masses))]
        columns = np.column_stack([*sides, covered, columns])
    return Outcomes(np.array(columns, float, order="C"), constants)


def _finest_gap(values: Floats) -> float:
    gaps = np.diff(np.unique(values))
    return float(gaps[gaps > 1e-9 * gaps.sum()].min())
