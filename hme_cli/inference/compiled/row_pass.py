"""One pass over the rows: update q(Z), and sum what the other factors' updates need.

For each block of rows, in the names of docs/model.md:

1. every node's outputs have a mean μ and a variance s², which are forms in x;
2. logistic nodes turn those into f, g and h, and the family's kernel into ℓ and its derivatives;
3. routing gives each node's reach: w for a gate, and r for an expert;
4. the slopes and curvatures, so weighted, are summed into gradients and moments.

Forms are ordered gates, then point masses, then the family's nodes; each expert by expert.
"""

from typing import NamedTuple

import numpy as np

from hme_cli.inference.compiled import blas, blocks, forms, routing, sigmoid
from hme_cli.inference.compiled.jit import compiled, part
from hme_cli.inference.compiled.kernel import SCRATCH, Visit, call_kernel
from hme_cli.model.arrays import Flags, Floats, Integers


class Plan(NamedTuple):
    """Everything about a pass that stays the same from one iteration to the next."""

    x: Floats  # (all rows, entries)
    dense: Integers  # the entries that are the first columns of u
    codes: Integers  # (all rows, categories): the further columns of u that are 1
    outcomes: Floats  # (all rows, any): each mass's side; if any, whether on none; the family's
    numbers: Integers  # (rows,): the rows to visit, in order
    weights: Floats  # (rows,)
    children: Integers  # (gates, 2)
    active: Flags  # (blocks, nodes): q(Z) is 0 elsewhere, and no work is done
    grid: Floats  # the family's dispersions
    masses: int
    outputs: int  # of each expert's family; 0 if the experts' scores are given
    variances: int  # likewise
    packed: bool


class Forms(NamedTuple):
    """A posterior, as a pass reads it."""

    linear: Floats  # (forms, columns)
    quadratic: Floats  # (forms, columns, columns); empty to keep the last pass's variances
    noise: Floats  # (experts, joint, joint), where joint is 0 if there is none
    log_noise: Floats  # (experts,)
    dispersion: Integers  # (experts,): places on the grid


class Request(NamedTuple):
    kernel: int  # its address
    rule: int
    routing: int
    inverse_temperature: float  # multiplies ℓ
    with_moments: bool
    with_gains: bool = False


class Sums(NamedTuple):
    bound: float  # the rows' part
    gradients: Floats  # like `Forms.linear`: Σ weight × slope × u
    moments: Floats  # like `Forms.quadratic`: Σ weight × curvature × u uᵀ; empty unless requested
    owned: Floats  # (experts,): Σ r
    counts: Floats  # (experts,): the same over the rows on no point mass
    statistics: Floats  # (experts, joint² [+ 2]): Σ r × the kernel's `errors`, and any `gains`


def _row_pass(
    plan: Plan,
    given: Forms,
    request: Request,
    store: Floats,
    loaded: bool,
    variances: Floats,
    branch: Floats,
    reached: Floats,
    scores: Floats,
    shifts: Floats,
    derivatives: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats, Floats]:
    """Returns the fields of `Sums`, and works in the precision of the `store`.

    The `store` of transposed rows and the `variances` have a slot for every block, or one for all.
    The store may be `loaded` already.
    `branch`, (gates, rows), is read unless the routing is joint, and rewritten if it is factorised.
    `reached`, (nodes, rows), is filled unless it is empty. `scores`, (experts, rows), is read if
    the plan has no outputs, and filled if there is no routing.
    `shifts` and `derivatives` are empty, or have a line for each μ of the family's nodes and then
    for each s². The first are added to those. The second get ℓ's slopes and curvatures.
    """
    size, dense, masses, packed = store.shape[2], len(plan.dense), plan.masses, plan.packed
    all_gates, all_experts = len(plan.children), len(plan.children) + 1
    all_linear, all_quadratic = len(given.linear), variances.shape[1]
    columns = given.linear.shape[1]
    errors = given.noise.shape[1] ** 2
    extras = errors + (2 if len(plan.grid) and request.with_gains else 0)
    new_variances, with_moments = len(given.quadratic) > 0, request.with_moments
    triangle = forms.place(dense - 1, dense, dense, packed)
    inverse_temperature = request.inverse_temperature

    def lines(count: int, length: int) -> Floats:
        return blocks.work_array(count, length, store)

    mean, slope, pull = lines(all_linear, size), lines(all_linear, size), lines(all_linear, size)
    curvature, stiffness = lines(all_quadratic, size), lines(all_quadratic, size)
    excess, g, h = lines(all_gates, size), lines(all_gates, size), lines(all_gates, size)
    score = lines(all_experts, size)
    reach, goes_left = lines(all_gates + all_experts + 1, size), lines(len(branch), size)
    extra, scratch = lines(all_experts * extras, size), lines(2 * plan.outputs + SCRATCH, size)
    singles = lines(3, size)
    ones, owned, covered_owned = singles[0], singles[1], singles[2]
    products = lines(triangle if packed else forms.TILE, size)
    codes = np.empty((plan.codes.shape[1], size), np.uint32)
    linear, linear_sums = lines(all_linear, dense), lines(all_linear, dense)
    flat = lines(len(given.quadratic), triangle)
    quadratic = lines(all_quadratic if packed else 0, triangle)
    quadratic_sums = lines(all_quadratic, triangle) if packed else lines(forms.TILE, dense)
    blocks.fill(ones, 1.0)
    forms.flatten(given.quadratic, dense, packed, flat)

    bound, gradients = 0.0, np.zeros((all_linear, columns))
    moments = np.zeros((all_quadratic if with_moments else 0, columns, columns))
    flat_moments = np.zeros((len(moments), triangle))
    total_owned, counts = np.zeros(all_experts), np.zeros(all_experts)
    statistics = np.zeros((all_experts, extras))

    nodes = linear_forms = quadratic_forms = plan.dense[:0]
    children = plan.children[:0].copy()
    for block in range(len(plan.active)):
        if block == 0 or blocks.differ(plan.active[block], plan.active[block - 1]):
            nodes, children = blocks.prune(plan.children, plan.active[block])
            linear_forms = blocks.forms_of(nodes, all_gates, masses, plan.outputs)
            quadratic_forms = blocks.forms_of(nodes, all_gates, masses, plan.variances)
            forms.choose(given.linear, linear_forms, linear)
            if packed and new_variances:
                forms.choose(flat, quadratic_forms, quadratic)
        gates, experts = len(children), len(nodes) - len(children)
        logistic = gates + experts * masses

        first, rows = block * size, store[block % len(store)]
        numbers = plan.numbers[first : first + size]
        if not loaded:
            blocks.load_rows(plan.x, plan.dense, plan.outcomes, numbers, plan.weights[first:], rows)
        blocks.load_codes(plan.codes, numbers, codes)
        x, sides, weight = rows[:dense], rows[dense : dense + masses], rows[len(rows) - 1]
        covered = rows[dense + masses] if masses else ones
        outcomes = rows[dense + masses + (masses > 0) : len(rows) - 1]

        # 1. μ and s²
        blas.multiply(linear, x, len(linear_forms), dense, mean)
        forms.add_level_means(given.linear, linear_forms, codes, mean)
        variance = variances[block % len(variances)]
        if packed and (new_variances or with_moments):
            forms.pack_products(x, products)
        if new_variances:
            if packed:
                blas.multiply(quadratic, products, len(quadratic_forms), triangle, variance)
            else:
                forms.wide_variances(flat, quadratic_forms, x, products, variance)
            if len(codes):
                forms.add_level_variances(given.quadratic, quadratic_forms, x, codes, variance)
        if len(shifts):
            blocks.add_columns(shifts[: experts * plan.outputs], first, mean[logistic:])
            blocks.add_columns(shifts[experts * plan.outputs :], first, variance[logistic:])

        # 2. f, g and h; and ℓ
        for k in range(gates):
            sigmoid.expectations(request.rule, mean[k], variance[k], excess[k], g[k], h[k])
        if not plan.outputs:
            blocks.read_columns(scores, first, score)
        for j in range(experts if plan.outputs else 0):
            expert, own = nodes[gates + j] - all_gates, extra[j * extras : (j + 1) * extras]
            means = slice(logistic + j * plan.outputs, logistic + (j + 1) * plan.outputs)
            spreads = slice(logistic + j * plan.variances, logistic + (j + 1) * plan.variances)
            visit = Visit(
                outcomes,
                mean[means],
                variance[spreads],
                given.noise[expert],
                given.log_noise[expert],
                plan.grid,
                given.dispersion[expert],
                request.rule,
                score[j],
                slope[means],
                curvature[spreads],
                own[:errors],
                own[errors:],
                scratch,
            )
            call_kernel(request.kernel, visit)
            if masses:
                blocks.product(1.0, score[j], covered, score[j])
            for k in range(masses):
                form = gates + j * masses + k
                activation, results = (mean[form], variance[form]), (slope[form], curvature[form])
                sigmoid.observe(request.rule, sides[k], activation, scratch, score[j], results)
        if request.routing == routing.NONE:
            blocks.write_columns(score, np.arange(experts), first, scores)
            for k in range(len(derivatives)):
                past = k - experts * plan.outputs
                line = slope[logistic + k] if past < 0 else curvature[logistic + past]
                row = derivatives[k, first : first + size]
                for n in range(len(row)):
                    row[n] = line[n] * covered[n]
            continue
        for j in range(experts if inverse_temperature != 1 else 0):
            blocks.product(inverse_temperature, score[j], ones, score[j])

        # 3. q(Z)
        blocks.read_columns(branch, first, goes_left)
        if request.routing == routing.JOINT:
            bound += routing.route_jointly(children, mean, excess, weight, score[:experts], reach)
        elif request.routing == routing.FACTORISED:
            bound += routing.route_by_gate(children, mean, excess, weight, score, goes_left, reach)
            blocks.write_columns(goes_left, nodes[:gates], first, branch)
        else:
            routing.route_as_given(children, goes_left, reach)
        if len(reached):
            blocks.write_columns(reach, nodes, first, reached)
            if not with_moments:
                continue

        # 4. The gradients and the moments
        for gate in range(gates):
            met, left = reach[gate], reach[children[gate, 0]]
            if request.routing == routing.FACTORISED:
                met, left = ones, goes_left[gate]
            _gate_pull(weight, met, left, g[gate], pull[gate])
            _gate_stiffness(weight, met, h[gate], stiffness[gate])
        for j in range(experts):
            expert = nodes[gates + j] - all_gates
            count = blocks.product(inverse_temperature, reach[gates + j], weight, owned)
            total_owned[expert] += count
            for form in range(gates + j * masses, gates + (j + 1) * masses):
                blocks.product(1.0, owned, slope[form], pull[form])
                blocks.product(1.0, owned, curvature[form], stiffness[form])
            if masses:
                count = blocks.product(1.0, owned, covered, covered_owned)
            counts[expert] += count
            share = covered_owned if masses else owned
            for form in range(logistic + j * plan.outputs, logistic + (j + 1) * plan.outputs):
                blocks.product(1.0, share, slope[form], pull[form])
            for form in range(logistic + j * plan.variances, logistic + (j + 1) * plan.variances):
                blocks.product(1.0, share, curvature[form], stiffness[form])
            for k in range(extras):
                statistics[expert, k] += blocks.dot(share, extra[j * extras + k])

        forms.add_sums(pull, linear_forms, x, linear_sums, gradients)
        forms.add_level_gradients(pull, linear_forms, codes, gradients)
        if with_moments:
            if packed:
                forms.add_sums(stiffness, quadratic_forms, products, quadratic_sums, flat_moments)
            else:
                forms.add_wide_moments(
                    stiffness, quadratic_forms, x, products, quadratic_sums, flat_moments
                )
            if len(codes):
                forms.add_level_moments(stiffness, quadratic_forms, x, codes, moments)
    forms.unflatten(flat_moments, dense, packed, moments)
    return bound, gradients, moments, total_owned, counts, statistics


ROW_PASS = {
    real: compiled(_row_pass, f"row_pass-{real.__name__}") for real in (np.float32, np.float64)
}


@part
def _gate_pull(weight: Floats, met: Floats, left: Floats, g: Floats, out: Floats) -> None:
    """y − w g, for a gate that a row meets with probability w, and meets and leaves left with y."""
    for n in range(len(out)):
        out[n] = weight[n] * (left[n] - met[n] * g[n])


@part
def _gate_stiffness(weight: Floats, met: Floats, h: Floats, out: Floats) -> None:
    """w h."""
    for n in range(len(out)):
        out[n] = weight[n] * met[n] * h[n]
