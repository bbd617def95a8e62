"""Climbing the bound: a fit's state, and the iterations that take it to the next state."""

import math
from typing import NamedTuple

import numpy as np

from hme_cli.inference.objective import Evaluation, Objective
from hme_cli.inference.problem import Problem
from hme_cli.inference.skipping import skip_unreached
from hme_cli.inference.state import Fit, NumericalFailure, Outcome
from hme_cli.model.posterior import Posterior, Weights

WINDOW = 8  # iterations over which the gain is averaged to judge convergence
STRETCH = 32  # iterations between two reviews of which rows can reach which nodes
MOST_MOMENTUM = 0.95


class Pace(NamedTuple):
    """How boldly to take the next step."""

    step: float = 1.0  # the logistic nodes' step length [ρ]
    streak: int = 0  # steps in a row that raised the bound
    last: Posterior | None = None  # where the last plain update led

    @property
    def momentum(self) -> float:
        return min(self.streak / (self.streak + 1), MOST_MOMENTUM)


def advance(objective: Objective, fit: Fit, until: int) -> Fit:
    """Iterate until the fit converges or has had `until` iterations in all."""
    fit = _anneal(objective, fit, until)
    pace = Pace()
    while fit.iterations < until and not fit.converged:
        objective, skipping = skip_unreached(objective, fit.posterior)
        stop = min(until, fit.iterations + STRETCH) if skipping else until
        fit, pace = _climb(objective, fit, pace, stop)
    return fit


def _anneal(objective: Objective, fit: Fit, until: int) -> Fit:
    """Plain steps on the heated objective. It is no bound, so nothing is judged or traced."""
    schedule = objective.problem.inference.annealing
    while schedule and not fit.skip_annealing and fit.iterations < min(until, schedule.iterations):
        inverse_temperature = schedule.start * schedule.factor**fit.iterations
        now = objective.evaluate(fit.posterior, fit.branch, inverse_temperature=inverse_temperature)
        posterior = objective.update(now)
        fit = fit._replace(posterior=posterior, branch=now.branch, iterations=fit.iterations + 1)
    return fit


def _climb(objective: Objective, fit: Fit, pace: Pace, until: int) -> tuple[Fit, Pace]:
    """Iterate in one precision. Once float32 gains no more, the fit goes on in float64."""
    enough = WINDOW * objective.problem.inference.tolerance * objective.rows.weights.sum()
    now = objective.evaluate(fit.posterior, fit.branch, float32=fit.float32)
    trace, iterations, stalled = list(fit.trace), fit.iterations, False
    recent = [now.bound]
    while iterations < until and not stalled:
        now, pace = iterate(objective, now, pace, float32=fit.float32)
        iterations += 1
        recent.append(now.bound)
        stalled = len(recent) > WINDOW and not now.bound - recent[-1 - WINDOW] > enough
    if not math.isfinite(now.bound) and not fit.float32:
        raise NumericalFailure("the bound is not finite")
    fit = Fit(
        now.posterior,
        now.branch,
        iterations,
        np.array(trace + recent[1:]),
        float32=fit.float32 and not stalled,
        converged=stalled and not fit.float32,
        skip_annealing=fit.skip_annealing,
    )
    return fit, Pace() if stalled else pace


def iterate(
    objective: Objective, now: Evaluation, pace: Pace, *, float32: bool = False
) -> tuple[Evaluation, Pace]:
    """One update of every factor, over-relaxed by Nesterov's momentum, or none if the bound falls.

    After a fall, first the momentum is dropped, and then the step is halved.
    """
    plain = proposal = objective.update(now, pace.step)
    if pace.last is not None:
        proposal = plain._replace(
            gates=_overshoot(plain.gates, pace.last.gates, pace.momentum),
            experts=_overshoot(plain.experts, pace.last.experts, pace.momentum),
        )
    new = objective.evaluate(proposal, now.branch, float32=float32)
    if now.bound <= new.bound < math.inf:
        return new, Pace(min(1.0, 1.25 * pace.step), pace.streak + 1, plain)
    return now, Pace(pace.step if pace.streak else pace.step / 2)


def _overshoot(new: Weights, old: Weights, momentum: float) -> Weights:
    return Weights(new.mean + momentum * (new.mean - old.mean), *new[1:])


def assess(problem: Problem, fit: Fit, rows: int) -> Outcome:
    """Work out the bound to report, which is for all rows however many were fitted."""
    posterior, whole = fit.posterior, rows >= len(problem)
    objective = Objective(problem, posterior.topology, problem.rows())
    branch = fit.branch if whole else objective.branch_for(posterior)
    now = objective.evaluate_accurately(posterior, branch)
    if not math.isfinite(now.bound):
        raise NumericalFailure("the bound is not finite")
    shares = now.owned / now.owned.sum()
    return Outcome(
        posterior.topology, now.bound, fit.iterations, fit.converged and whole, fit, shares
    )
