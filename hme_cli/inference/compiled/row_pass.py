"""One pass over the rows: update q(Z), and sum what the other factors' updates need.

With z = [x, t], every per-row quantity is a *form*: a linear function of x (a logistic node's μ)
or of the products z_i z_j (its s², or a Gaussian expert's ℓ). So a matrix product evaluates all
the forms for a block of rows, and another sums all the nodes' weighted moments. Forms are ordered
gates first, then expert by expert.
"""

from typing import NamedTuple

import numpy as np

from hme_cli.inference.compiled import blocks, routing
from hme_cli.inference.compiled.elementary import like
from hme_cli.inference.compiled.jit import compiled, part
from hme_cli.inference.compiled.sigmoid import expectations, log_sigmoid
from hme_cli.model.arrays import Flags, Floats, Integers


class Plan(NamedTuple):
    """Everything about a pass that stays the same from one iteration to the next."""

    values: Floats  # (all rows, columns): x, then t or the class sides
    numbers: Integers  # (rows,): the rows to visit, in order
    weights: Floats  # (rows,)
    blur: Floats  # (entries of z,): the variance of each one's rounding error
    children: Integers  # (gates, 2)
    active: Flags  # (blocks, nodes): q(Z) is 0 elsewhere, and no work is done
    block_size: int
    class_nodes: int  # in each expert; 0 for regression
    rule: int
    routing: int


@compiled
def row_pass(
    plan: Plan, linear: Floats, quadratic: Floats, heat: float, branch: Floats, reached: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """Return the rows' part of the bound, Σ (y − w g) x, Σ (w h or r) z zᵀ packed, and Σ r.

    Works in the precision of the forms `linear` and `quadratic`. `heat` multiplies ℓ. `branch`,
    (gates, rows), is read unless the routing is joint, and rewritten if it is factorised.
    `reached`, (nodes, rows), is filled unless it is empty.
    """
    size, entries, all_nodes = plan.block_size, linear.shape[1], plan.active.shape[1]

    def lines(count: int) -> Floats:
        return blocks.work_array(count, size, quadratic)

    columns, products = lines(plan.values.shape[1]), lines(quadratic.shape[1])
    first_order, second_order = lines(len(linear)), lines(len(quadratic))
    excess, slope, curvature = lines(len(linear)), lines(len(linear)), lines(len(linear))
    score, reach, goes_left = lines(all_nodes), lines(all_nodes + 1), lines(len(branch))
    spare_linear, spare_quadratic = np.empty_like(linear), np.empty_like(quadratic)
    constants = lines(2)
    weight, ones, terms = constants[0], constants[1], (slope, curvature)
    routing.fill(ones, 1.0)
    x, sides = columns[:entries], columns[entries:]

    bound, gradients, moments = 0.0, np.zeros(linear.shape), np.zeros(quadratic.shape)
    totals = np.zeros(len(plan.children) + 1)
    for block in range(len(plan.active)):
        first = block * size
        nodes, forms, children = blocks.prune(
            plan.children, plan.active[block], max(plan.class_nodes, 1)
        )
        gates, experts = len(children), len(nodes) - len(children)
        logistic = len(forms) if plan.class_nodes else gates

        blocks.load_rows(plan.values, plan.numbers, plan.weights, first, columns, weight)
        blocks.pack_products(columns, plan.blur, products)
        blocks.evaluate_forms(linear, forms[:logistic], x, spare_linear, first_order)
        blocks.evaluate_forms(quadratic, forms, products, spare_quadratic, second_order)
        expectations(
            plan.rule,
            first_order[:logistic].ravel(),
            second_order.ravel(),
            excess.ravel(),
            slope.ravel(),
            curvature.ravel(),
        )
        for expert in range(experts):
            node, form = gates + expert, gates + expert * plan.class_nodes
            if plan.class_nodes:
                _class_score(heat, sides, first_order[form:], excess[form:], score[node])
            else:
                _scale(heat, second_order[node], ones, score[node])

        blocks.read_columns(branch, first, goes_left)
        if plan.routing == routing.JOINT:
            bound += routing.route_jointly(
                children, experts, first_order, excess, weight, score, reach
            )
        elif plan.routing == routing.FACTORISED:
            bound += routing.route_by_gate(
                children, first_order, excess, weight, score, goes_left, reach
            )
            blocks.write_columns(goes_left, nodes[:gates], first, branch)
        else:
            routing.route_as_given(children, goes_left, reach)
        if len(reached):
            blocks.write_columns(reach, nodes, first, reached)

        # The forms' values are spent, so their rows now take the weights of the moments.
        for gate in range(gates):
            seen, left = reach[gate], reach[children[gate, 0]]
            if plan.routing == routing.FACTORISED:
                seen, left = ones, goes_left[gate]
            _logistic_weights(weight, seen, left, terms, gate, first_order, second_order)
        for expert in range(experts):
            node, form = gates + expert, gates + expert * plan.class_nodes
            owned = score[node] if plan.class_nodes else second_order[node]
            totals[nodes[node] - len(plan.children)] += _scale(heat, reach[node], weight, owned)
            for k in range(plan.class_nodes):
                _class_outcomes(sides[k], seen=reach[0], left=reach[-1])
                _logistic_weights(
                    owned, reach[0], reach[-1], terms, form + k, first_order, second_order
                )
        blocks.add_moments(first_order, forms[:logistic], x, spare_linear, gradients)
        blocks.add_moments(second_order, forms, products, spare_quadratic, moments)
    return bound, gradients, moments, totals


@part
def _scale(factor: float, one: Floats, other: Floats, out: Floats) -> float:
    """Set out = factor × one × other, and return its sum."""
    total = like(one[0], 0)
    for n in range(len(out)):
        out[n] = like(total, factor) * one[n] * other[n]
        total += out[n]
    return total


@part
def _class_score(heat: float, sides: Floats, mean: Floats, excess: Floats, score: Floats) -> None:
    """ℓ = Σ ⟨ln σ(±u)⟩ over the class nodes on the path to the row's class."""
    routing.fill(score, 0.0)
    for k in range(len(sides)):
        for n in range(len(score)):
            side = sides[k, n]
            score[n] += like(side, heat) * abs(side) * log_sigmoid(side * mean[k, n], excess[k, n])


@part
def _class_outcomes(side: Floats, seen: Floats, left: Floats) -> None:
    for n in range(len(side)):
        seen[n], left[n] = side[n] != 0, side[n] > 0


@part
def _logistic_weights(
    weight: Floats,
    seen: Floats,
    left: Floats,
    terms: tuple[Floats, Floats],
    form: int,
    first_order: Floats,
    second_order: Floats,
) -> None:
    """y − w g and w h, for a node that a row meets with probability w and leaves left with y."""
    slope, curvature = terms[0][form], terms[1][form]
    pull, stiffness = first_order[form], second_order[form]
    for n in range(len(weight)):
        pull[n] = weight[n] * (left[n] - seen[n] * slope[n])
        stiffness[n] = weight[n] * seen[n] * curvature[n]
