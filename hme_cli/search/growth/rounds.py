"""One round of a chain: propose changes to a tree, and let the bound decide which to keep."""

import math
from collections.abc import Callable

from hme_cli.inference.state import Fit
from hme_cli.model.posterior import Posterior
from hme_cli.search.growth.moves import Moves

RAPID_GAIN = 0.01  # nats per row; while splitting gains this much, nothing else is tried


def grow_once(moves: Moves, tree: Posterior, min_experts: int) -> Fit:
    """Try each kind of move. Returns the improved tree, or else the best that was turned down."""
    if (lacking := min_experts - tree.topology.experts) > 0:
        return moves.refit(moves.split_best(tree, lacking), -math.inf)
    best = unchanged = moves.settle(tree, 4)
    rapid = unchanged.bound + RAPID_GAIN * moves.rows.weights.sum()
    turned_down = []
    for move in _agenda(moves):
        proposal = move(best.posterior)
        if proposal is best.posterior or not _allowed(proposal, moves, min_experts):
            continue
        fit = moves.refit(proposal, best.bound)
        if move == moves.split_best and fit.bound > rapid:
            return fit
        if fit.bound > best.bound:
            best = fit
        else:
            turned_down.append(fit)
    if best is unchanged:
        return max(turned_down, key=lambda fit: fit.bound, default=unchanged)
    return best


def wander_once(moves: Moves, tree: Posterior, min_experts: int) -> Fit:
    """Try each kind of move, and accept one that loses Δ nats with probability e^−Δ.

    A round that has gained ends before it would lose, so that every peak is put on record.
    """
    if tree.topology.experts < min_experts:
        return grow_once(moves, tree, min_experts)
    now = unchanged = moves.settle(tree, 4)
    rapid = unchanged.bound + RAPID_GAIN * moves.rows.weights.sum()
    for move in _agenda(moves):
        proposal = move(now.posterior)
        if proposal is now.posterior or not _allowed(proposal, moves, min_experts):
            continue
        enough = now.bound - moves.rng.exponential()  # Metropolis's rule, drawn beforehand
        fit = moves.refit(proposal, enough)
        if move == moves.split_best and fit.bound > rapid:
            return fit
        if fit.bound > enough:
            if fit.bound < now.bound > unchanged.bound + 1:
                break
            now = fit
    return now


def _allowed(tree: Posterior, moves: Moves, min_experts: int) -> bool:
    shape = tree.topology
    return min_experts <= shape.experts <= moves.max_experts and shape.depth <= moves.max_depth


def _agenda(moves: Moves) -> list[Callable[[Posterior], Posterior]]:
    local = [moves.prune, moves.transplant, moves.reseed, *2 * [moves.regrow], *3 * [moves.rotate]]
    return [moves.split_best, *(local[k] for k in moves.rng.permutation(len(local))), moves.weed]
