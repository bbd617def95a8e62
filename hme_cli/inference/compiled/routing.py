"""q(Z) for a block of rows: how likely each row is to reach each node.

Arrays are (nodes, rows), with the gates first, in preorder, and then the experts. `score` is each
expert's expected log-likelihood ℓ. `branch` is the probability that a row goes left, given that it
reaches the gate. The functions that return a number return the block's part of the bound.
"""

import numpy as np

from hme_cli.inference.compiled.blocks import fill, work_array
from hme_cli.inference.compiled.elementary import exp, like, log
from hme_cli.inference.compiled.jit import allocating, part
from hme_cli.inference.compiled.sigmoid import log_sigmoid
from hme_cli.model.arrays import Floats, Integers

JOINT, FACTORISED, GIVEN, NONE = range(4)


@allocating
def route_jointly(
    children: Integers,
    mean: Floats,
    excess: Floats,
    weight: Floats,
    score: Floats,
    reach: Floats,
) -> float:
    """One categorical per row: ln r_j = ℓ_j + Σ over j's path of ⟨ln σ(±u)⟩ − ln Z."""
    gates, experts = len(children), len(score)
    log_path = work_array(gates + experts + 1, len(weight), weight)
    fill(log_path[0], 0.0)
    for gate in range(gates):
        left, right = log_path[children[gate, 0]], log_path[children[gate, 1]]
        _extend_path(log_path[gate], mean[gate], excess[gate], left, right)
    bound = _softmax(score, log_path[gates:], weight, reach[gates:])
    fill(reach[gates + experts], 0.0)  # stands for every subtree that this block skips
    for gate in range(gates - 1, -1, -1):
        _add(reach[children[gate, 0]], reach[children[gate, 1]], reach[gate])
    return bound


@allocating
def route_by_gate(
    children: Integers,
    mean: Floats,
    excess: Floats,
    weight: Floats,
    score: Floats,
    branch: Floats,
    reach: Floats,
) -> float:
    """The paper's q(Z), one gate at a time: h = μ + reach × (left's mean ℓ − right's mean ℓ).

    In preorder, a gate's ancestors are already updated and its descendants are not yet, so one
    sweep up and one down is exact coordinate ascent.
    """
    gates = len(children)
    below = work_array(2 * gates + 1, len(weight), weight)  # the mean ℓ of a node's experts
    for expert in range(gates + 1):
        for n in range(len(weight)):
            below[gates + expert, n] = score[expert, n]
    for gate in range(gates - 1, -1, -1):
        left, right = below[children[gate, 0]], below[children[gate, 1]]
        for n in range(len(weight)):
            below[gate, n] = right[n] + branch[gate, n] * (left[n] - right[n])
    bound = 0.0
    fill(reach[0], 1.0)
    for gate in range(gates):
        left, right = below[children[gate, 0]], below[children[gate, 1]]
        bound += _update_gate(
            mean[gate], excess[gate], reach[gate], left, right, weight, branch[gate]
        )
        _divide(reach[gate], branch[gate], reach[children[gate, 0]], reach[children[gate, 1]])
    for node in range(gates, 2 * gates + 1):
        for n in range(len(weight)):
            bound += np.float64(weight[n]) * reach[node, n] * below[node, n]
    return bound


@part
def route_as_given(children: Integers, branch: Floats, reach: Floats) -> None:
    fill(reach[0], 1.0)
    for gate in range(len(children)):
        _divide(reach[gate], branch[gate], reach[children[gate, 0]], reach[children[gate, 1]])


@part
def _add(one: Floats, other: Floats, total: Floats) -> None:
    for n in range(len(total)):
        total[n] = one[n] + other[n]


@part
def _extend_path(parent: Floats, mean: Floats, excess: Floats, left: Floats, right: Floats) -> None:
    for n in range(len(parent)):
        above, centre, cost = parent[n], mean[n], excess[n]
        left[n], right[n] = above + log_sigmoid(centre, cost), above + log_sigmoid(-centre, cost)


@part
def _divide(parent: Floats, branch: Floats, left: Floats, right: Floats) -> None:
    for n in range(len(parent)):
        share = parent[n] * branch[n]
        left[n], right[n] = share, parent[n] - share


@allocating
def _softmax(score: Floats, log_path: Floats, weight: Floats, share: Floats) -> float:
    """Make `share` ∝ exp(score + log_path) over the first axis, and return Σ weight × ln Z."""
    experts, rows = score.shape
    top, total = np.empty_like(weight), np.empty_like(weight)
    for n in range(rows):
        top[n], total[n] = -np.inf, 0
    for expert in range(experts):
        for n in range(rows):
            top[n] = max(top[n], score[expert, n] + log_path[expert, n])
    for expert in range(experts):
        for n in range(rows):
            odds = exp(score[expert, n] + log_path[expert, n] - top[n])
            share[expert, n] = odds
            total[n] += odds
    bound = 0.0
    for n in range(rows):
        bound += weight[n] * (top[n] + log(np.float64(total[n])))
        total[n] = like(total[n], 1) / total[n]
    for expert in range(experts):
        for n in range(rows):
            share[expert, n] *= total[n]
    return bound


@part
def _update_gate(
    mean: Floats,
    excess: Floats,
    reach: Floats,
    left: Floats,
    right: Floats,
    weight: Floats,
    branch: Floats,
) -> float:
    """Set q(z) = σ(h) and return Σ weight × (⟨ln p(z | v)⟩ + the entropy of q(z))."""
    bound = 0.0
    for n in range(len(weight)):
        h = np.float64(mean[n] + reach[n] * (left[n] - right[n]))
        decay = exp(-abs(h))
        unlikely = decay / (1 + decay)
        goes_left = 1 - unlikely if h > 0 else unlikely
        entropy = log(1 + decay) + unlikely * abs(h)
        log_prior = log_sigmoid(-mean[n], excess[n]) + goes_left * mean[n]
        bound += weight[n] * (log_prior + entropy)
        branch[n] = goes_left
    return bound
