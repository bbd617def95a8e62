"""One round of greedy growth: propose changes to a tree, and keep those that raise the bound."""

import math
from collections.abc import Callable

from hme_cli.inference.fit import advance
from hme_cli.inference.moves import BRIEF, Moves
from hme_cli.inference.objective import Objective
from hme_cli.inference.state import Fit
from hme_cli.model.posterior import Posterior

RAPID_GAIN = 0.01  # nats per row; while splitting gains this much, nothing else is tried
REFIT = 120  # iterations at most, taken a stretch at a time
STRETCH = 20
OPTIMISM = 32  # iterations at its present pace in which a fit must be able to catch up


def grow_once(moves: Moves, tree: Posterior, min_experts: int) -> Fit:
    """Try each move once. Returns the improved tree, or else the best that was turned down."""
    if tree.topology.experts < min_experts:
        return _refit(moves, moves.split_best(tree), -math.inf)
    best = unchanged = moves.settle(tree, min(4, moves.problem.inference.max_iterations))
    rapid = unchanged.bound + RAPID_GAIN * moves.rows.weights.sum()
    turned_down = []
    for move in _agenda(moves):
        proposal = move(best.posterior)
        shape = proposal.topology
        allowed = min_experts <= shape.experts <= moves.max_experts
        if proposal is best.posterior or not allowed or shape.depth > moves.max_depth:
            continue
        fit = _refit(moves, proposal, best.bound)
        if move == moves.split_best and fit.bound > rapid:
            return fit
        if fit.bound > best.bound:
            best = fit
        else:
            turned_down.append(fit)
    if best is unchanged:
        return max(turned_down, key=lambda fit: fit.bound, default=unchanged)
    return best


def _agenda(moves: Moves) -> list[Callable[[Posterior], Posterior]]:
    local = [moves.prune, moves.split_one, moves.transplant]
    local += [moves.reseed, moves.regrow, moves.rotate]
    return [moves.split_best, *(local[k] for k in moves.rng.permutation(len(local))), moves.weed]


def _refit(moves: Moves, tree: Posterior, rival: float) -> Fit:
    """Iterate until float32 gains no more, or there is no hope of passing the `rival` bound."""
    most = min(REFIT, moves.problem.inference.max_iterations)
    objective = Objective(moves.problem, tree.topology, moves.rows)
    fit = moves.settle(tree, min(BRIEF, most))
    while fit.iterations < most and fit.single:
        pace = (fit.trace[-1] - fit.trace[-5]) / 4
        if fit.bound + OPTIMISM * pace < rival:
            break
        fit = advance(objective, fit, min(most, fit.iterations + STRETCH))
    return fit
