"""The observed information: minus the Hessian of a tree's log-likelihood, its routes summed out.

With s the score of ln π p for one unit and expert, and r the unit's responsibilities (Louis, 1982):

    observed = Σ r (−∂s) − Σ Cov_r(s) = complete − missing

The first is what the rows would say if their routes were known, and has a block for each gate and
each expert. A family gives only its slopes by row, which are differenced for their derivatives.
Random intercepts are eliminated from each expert's block, group by group.
"""

from typing import NamedTuple

import numpy as np

from hme_cli.inference.blend.likelihood import with_noise
from hme_cli.inference.joint.routes import Routes, chunks
from hme_cli.inference.problem import Problem, Rows
from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.joint import Places
from hme_cli.model.posterior import Posterior

STEP = 1e-7  # of an output, in standardised units
NEGLIGIBLE = 1e-7  # a responsibility. Most units have one route, and add nothing to `missing`


class Information(NamedTuple):
    complete: Floats  # (θ, θ)
    missing: Floats


def information(problem: Problem, rows: Rows, posterior: Posterior, theta: Floats) -> Information:
    found = Information(*np.zeros((2, len(theta), len(theta))))
    for chunk in chunks(problem, rows):
        routes = Routes(chunk, posterior, theta)
        log_joint = routes.log_joint()
        shares = np.exp(log_joint - log_joint.max(axis=0))
        shares *= shares > NEGLIGIBLE
        shares /= shares.sum(axis=0)
        _add_complete(found.complete, routes, shares)
        _add_missing(found.missing, routes, shares)
    return Information(np.triu(found.complete) + np.triu(found.complete, 1).T, found.missing)


def blocks(places: Places) -> list[slice]:
    """The part of θ of each gate, and then of each expert."""
    firsts = [*places.gates[:, 0].tolist(), *places.experts[:, 0, 0].tolist()]
    return list(map(slice, firsts, [*firsts[1:], places.size]))


def _add_complete(total: Floats, routes: Routes, shares: Floats) -> None:
    """To the upper triangle, at least."""
    chunk, parts, gates = routes.chunk, blocks(routes.places), len(routes.left)
    bends = np.abs(routes.sides) @ shares * chunk.weights * routes.left * (1 - routes.left)
    for part, bend in zip(parts, bends, strict=False):
        total[part, part] += (chunk.gate_x * bend) @ chunk.gate_x.T
    for expert, part in enumerate(parts[gates:]):
        weights = (shares[expert] * chunk.weights)[chunk.unit]
        if len(rows := np.flatnonzero(weights)):
            _add_expert(total[part, part], routes, expert, rows, weights[rows])
            if routes.level_precision:
                total[part, part] -= _told_of_levels(routes, expert, shares[expert] * chunk.weights)


def _add_expert(
    block: Floats, routes: Routes, expert: int, rows: Integers, weights: Floats
) -> None:
    """Σ weight × −∂²ℓ/∂f∂f′ × x xᵀ for each two channels f and f′. The noise's x is 1."""
    outputs, x = with_noise(*routes.outputs(expert)), routes.chunk.expert_x.take(rows, axis=1)
    terms, linear = routes.likelihood(expert).terms, routes.places.experts.shape[1]
    slopes = terms(outputs).slopes
    firsts = np.cumsum([0, *[len(x)] * linear, *[1] * (len(outputs) - linear)])
    for channel in range(len(outputs)):
        moved = outputs.copy()
        moved[channel] += STEP
        changes = (slopes - terms(moved).slopes)[channel:].take(rows, axis=1)
        seen, own = x if channel < linear else x[:1], slice(*firsts[channel : channel + 2])
        for other in channel + np.flatnonzero(changes.any(axis=1)):
            bends = changes[other - channel] * (weights / STEP)
            across = (x if other < linear else x[:1]) * bends
            block[own, firsts[other] : firsts[other + 1]] += seen @ across.T


def _told_of_levels(routes: Routes, expert: int, weights: Floats) -> Floats:
    """Σ weight × H_θb H_bb⁻¹ H_bθ: the part of the expert's block that its groups' levels take."""
    chunk, likelihood = routes.chunk, routes.likelihood(expert)
    outputs, linear = with_noise(*routes.outputs(expert)), routes.places.experts.shape[1]
    slopes, count, units = likelihood.terms(outputs).slopes, likelihood.outputs, weights > 0
    crosses = []
    for channel in range(count):
        moved = outputs.copy()
        moved[channel] += STEP
        bends = (slopes - likelihood.terms(moved).slopes) / STEP
        parts = [*(bend * chunk.expert_x for bend in bends[:linear]), bends[linear:]]
        crosses.append(np.vstack([chunk.by_unit(part)[:, units] for part in parts]))
    cross = np.transpose(crosses, (2, 0, 1))  # (groups, levels, θ). A level acts as a bias does
    entries = len(chunk.expert_x)
    own = cross[..., : count * entries : entries] + routes.level_precision * np.eye(count)
    told = np.linalg.solve(own, cross) * weights[units, None, None]
    return np.tensordot(cross, told, ((0, 1), (0, 1)))


def _add_missing(total: Floats, routes: Routes, shares: Floats) -> None:
    """Σ r s sᵀ − s̄ s̄ᵀ. An expert's s is 0 off its path."""
    chunk, places = routes.chunk, routes.places
    units = np.flatnonzero(shares.max(axis=0) < 1)
    if not len(units):
        return
    means, parts = np.zeros((places.size, len(units))), blocks(places)
    for expert, share in enumerate(shares[:, units]):
        if not len(own := np.flatnonzero(share)):
            continue
        above = np.flatnonzero(routes.sides[:, expert])
        path = [parts[node] for node in (*above, len(routes.left) + expert)]
        scores = _scores(routes, expert, above, units[own])
        scores *= np.sqrt(share[own] * chunk.weights[units[own]])
        where = np.r_[tuple(path)]
        total[np.ix_(where, where)] += scores @ scores.T
        scores *= np.sqrt(share[own])
        edges = np.cumsum([part.stop - part.start for part in path])
        for part, piece in zip(path, np.split(scores, edges[:-1]), strict=True):
            means[part, own if len(own) < len(units) else slice(None)] += piece
    total -= means @ means.T


def _scores(routes: Routes, expert: int, above: Integers, units: Integers) -> Floats:
    """(the parameters on the expert's path, units)."""
    chunk, linear = routes.chunk, routes.places.experts.shape[1]
    turns = (routes.sides[above, expert, None] > 0) - routes.left[np.ix_(above, units)]
    parts = list(turns[:, None] * chunk.gate_x.take(units, axis=1))
    slopes = routes.likelihood(expert).terms(with_noise(*routes.outputs(expert))).slopes
    parts += [
        chunk.by_unit(slope * chunk.expert_x).take(units, axis=1) for slope in slopes[:linear]
    ]
    return np.vstack([*parts, chunk.by_unit(slopes[linear:]).take(units, axis=1)])
