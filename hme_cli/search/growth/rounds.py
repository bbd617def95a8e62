"""One round of greedy growth: propose changes to a tree, and keep those that raise the bound."""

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
        shape = proposal.topology
        allowed = min_experts <= shape.experts <= moves.max_experts
        if proposal is best.posterior or not allowed or shape.depth > moves.max_depth:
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


def _agenda(moves: Moves) -> list[Callable[[Posterior], Posterior]]:
    local = [moves.prune, moves.transplant, moves.reseed, *2 * [moves.regrow], *3 * [moves.rotate]]
    return [moves.split_best, *(local[k] for k in moves.rng.permutation(len(local))), moves.weed]
