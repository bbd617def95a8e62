"""Climbing the bound: the iterations that take a fit from one state to the next."""

import math
from typing import NamedTuple

import numpy as np

from hme_cli.inference.objective import Evaluation, Objective, Precisions
from hme_cli.inference.problem import Problem
from hme_cli.inference.skipping import skip_unreached
from hme_cli.inference.state import Fit, NumericalFailure, Outcome
from hme_cli.model.posterior import Posterior, Weights

WINDOW = 8  # iterations over which the gain is averaged to judge convergence
STRETCH = 32  # iterations between two reviews of which rows can reach which nodes
SHORTEST_STRETCH = 10  # fewer do not repay a review
GAINS_PERIOD = 3  # iterations between two looks at the neighbouring dispersions
MOST_MOMENTUM = 0.95
# Iterations before MacKay's rule is used. Any sooner, it silences gates that have yet to learn.
PATIENCE = 20


class Pace(NamedTuple):
    """How boldly to take the next step."""

    steps: tuple[float, float] = (1.0, 1.0)  # their length [ρ] in a cheap pass, and in a full one
    streak: int = 0  # steps in a row that raised the bound
    last: Posterior | None = None  # where the last plain update led
    precisions: Precisions | None = None  # MacKay's proposal for the prior precisions

    def scaled(self, full: bool, factor: float) -> tuple[float, float]:
        step = min(1.0, factor * self.steps[full])
        return (self.steps[0], step) if full else (step, self.steps[1])

    @property
    def momentum(self) -> float:
        return min(self.streak / (self.streak + 1), MOST_MOMENTUM)


def advance(objective: Objective, fit: Fit, until: int) -> Fit:
    """Iterate until the fit converges or has had `until` iterations in all."""
    fit = _anneal(objective, fit, until)
    pace = Pace()
    while fit.iterations < until and not fit.converged:
        skipping = False
        if objective.restricted or until - fit.iterations >= SHORTEST_STRETCH:
            objective, skipping = skip_unreached(objective, fit.posterior)
        stop = min(until, fit.iterations + STRETCH) if skipping else until
        fit, pace = _climb(objective, fit, pace, stop)
    return fit


def assess(problem: Problem, fit: Fit, rows: int) -> Outcome:
    """Work out the bound to report, which is for all rows however many were fitted."""
    objective = Objective(problem, fit.posterior.topology, problem.rows())
    if rows >= len(problem):
        return outcome_of(objective, fit)
    everywhere = fit._replace(branch=objective.branch_for(fit.posterior), converged=False)
    return outcome_of(objective, everywhere)._replace(fit=fit)


def outcome_of(objective: Objective, fit: Fit) -> Outcome:
    """On the objective's rows. If those are all the groups, with what predictions need of each."""
    problem, posterior = objective.problem, fit.posterior
    now = objective.evaluate_accurately(posterior, fit.branch, moments=False)
    if not math.isfinite(now.bound):
        raise NumericalFailure("the bound is not finite")
    shares = now.owned / now.owned.sum()
    outcome = Outcome(posterior.topology, now.bound, fit.iterations, fit.converged, fit, shares)
    if problem.data.groups is None or len(objective.rows.numbers) < len(problem):
        return outcome
    reach, of_levels = objective.reach(posterior)[posterior.topology.gates :], objective.level_pass
    return outcome._replace(
        memberships=np.ascontiguousarray((reach / reach.sum(axis=0)).T),
        levels=of_levels.summary(now.levels) if of_levels and now.levels else None,
    )


def _anneal(objective: Objective, fit: Fit, until: int) -> Fit:
    """Plain steps on the annealed objective. It is no bound, so nothing is judged or traced."""
    schedule = objective.problem.inference.annealing
    while schedule and not fit.skip_annealing and fit.iterations < min(until, schedule.iterations):
        factor = schedule.start * schedule.factor**fit.iterations
        now = objective.evaluate(fit.posterior, fit.branch, inverse_temperature=factor)
        posterior = objective.update(now)
        fit = fit._replace(posterior=posterior, branch=now.branch, iterations=fit.iterations + 1)
    return fit


def _climb(objective: Objective, fit: Fit, pace: Pace, until: int) -> tuple[Fit, Pace]:
    """Iterate in one precision. Once float32 gains no more, the fit goes on in float64."""
    window = max(WINDOW, 2 * objective.period)
    enough = window * objective.problem.inference.tolerance * objective.total_weight
    now = objective.evaluate(fit.posterior, fit.branch, float32=fit.float32)
    iterations, stalled, recent = fit.iterations, False, [now.bound]
    while iterations < until and not stalled:
        iterations += 1
        if iterations < PATIENCE:
            pace = pace._replace(precisions=None)
        moments = iterations % objective.period == 0
        gains = objective.period > 1 or iterations % GAINS_PERIOD == 0
        now, pace = iterate(objective, now, pace, float32=fit.float32, moments=moments, gains=gains)
        recent.append(now.bound)
        stalled = len(recent) > window and not now.bound - recent[-1 - window] > enough
    if not math.isfinite(now.bound) and not fit.float32:
        raise NumericalFailure("the bound is not finite")
    fit = fit._replace(
        posterior=now.posterior,
        branch=now.branch,
        iterations=iterations,
        trace=np.append(fit.trace, recent[1:]),
        float32=fit.float32 and not stalled,
        converged=stalled and not fit.float32,
    )
    return fit, Pace() if stalled else pace


def iterate(
    objective: Objective,
    now: Evaluation,
    pace: Pace,
    *,
    float32: bool = False,
    moments: bool = True,
    gains: bool = True,
) -> tuple[Evaluation, Pace]:
    """One update, over-relaxed by Nesterov's momentum, or none if the bound falls.

    It renews the covariances if `now` has moments, and the next will if `moments` are asked for.
    After a fall the momentum is dropped, and steps of that kind shorten for a while.
    """
    renewing = len(now.sums.moments) > 0
    plain, proposed = objective.update_from(
        now, pace.steps[renewing], pace.precisions if renewing else None
    )
    proposal = plain if pace.last is None else _overshoot(plain, pace.last, pace.momentum)
    held = None if renewing else now
    near = now if pace.streak else None
    new = objective.evaluate(
        proposal, now.branch, float32=float32, moments=moments, gains=gains, held=held, near=near
    )
    if now.bound <= new.bound < math.inf:
        precisions = proposed if renewing else pace.precisions
        return new, Pace(pace.scaled(renewing, 1.1), pace.streak + 1, plain, precisions)
    if moments and not renewing:
        now = objective.evaluate(now.posterior, now.branch, float32=float32, held=now)
    elif now.sums.statistics.size < new.sums.statistics.size:
        # Without the gains that were due, a fit could end short of the best dispersions.
        now = now._replace(sums=objective.evaluate(now.posterior, now.branch, float32=float32).sums)
    steps = pace.scaled(renewing, 0.7 if pace.streak else 0.5)
    return now, Pace(steps, precisions=None if renewing else pace.precisions)


def _overshoot(new: Posterior, old: Posterior, momentum: float) -> Posterior:
    def further(nodes: Weights, before: Weights) -> Weights:
        return Weights(nodes.mean + momentum * (nodes.mean - before.mean), *nodes[1:])

    gates, experts = further(new.gates, old.gates), further(new.experts, old.experts)
    masses = new.masses and old.masses and further(new.masses, old.masses)
    intercepts = new.intercepts
    if intercepts is not None and old.intercepts is not None:
        intercepts = intercepts * (intercepts / old.intercepts) ** momentum
    return new._replace(gates=gates, experts=experts, masses=masses, intercepts=intercepts)
