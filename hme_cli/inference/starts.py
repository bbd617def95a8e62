"""Where a fit begins: random hyperplanes, or a posterior from elsewhere."""

import numpy as np

from hme_cli.inference.objective import NOTHING, Objective
from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Fit
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Noise, Posterior, Weights
from hme_cli.model.topology import Topology

EVENNESS = 6  # how closely each side's share of the rows follows its share of the leaves


def random_start(
    objective: Objective, rng: np.random.Generator, *, joint: bool, emphasis: Floats | float = 1.0
) -> Fit:
    """Split the rows by random hyperplanes, and fit every node to its part.

    Hyperplanes in the `joint` space of inputs and targets separate branches that overlap in x.
    `emphasis` is the typical size of their normals along each of the gates' inputs.
    """
    problem, topology = objective.problem, objective.topology
    lengths = np.zeros(problem.values.shape[1])
    lengths[list(problem.schema.gate_entries[1:])] = emphasis
    lengths[problem.data.x.shape[1] :] = joint
    normals = lengths * rng.standard_normal((topology.gates, len(lengths)))
    branch = _hyperplane_branches(objective, normals, rng)
    blank = blank_posterior(problem, topology)
    posterior = objective.update(objective.evaluate_given(blank, branch))
    return Fit(posterior, branch if problem.inference.method == "paper" else NOTHING)


def warm_start(objective: Objective, posterior: Posterior) -> Fit:
    """Begin from a posterior that was fitted to other rows, or assembled from parts."""
    branch = objective.branch_for(posterior)
    # One update makes nodes that share a prior precision agree on it.
    posterior = objective.update(objective.evaluate(posterior, branch), step=0.5)
    return Fit(posterior, branch, skip_annealing=True)


def _hyperplane_branches(objective: Objective, normals: Floats, rng: np.random.Generator) -> Floats:
    """(gates, rows): 1 for the rows on the left of each gate's hyperplane, and 0 for the rest."""
    problem, topology, rows = objective.problem, objective.topology, objective.rows
    heights = normals @ problem.values[rows.numbers].T
    leaves = (topology.sides[:, None] == [[1], [-1]]).sum(2)
    shares = rng.beta(*(EVENNESS * leaves.T))

    branch = np.zeros_like(heights)
    members = {0: np.arange(len(rows.numbers))}
    for gate, (left, right) in enumerate(topology.children):
        here = members.pop(gate)
        level = _quantile(heights[gate, here], rows.weights[here], shares[gate])
        goes_left = heights[gate] <= level
        branch[gate] = goes_left
        members[left], members[right] = here[goes_left[here]], here[~goes_left[here]]
    return branch


def _quantile(values: Floats, weights: Floats, share: float) -> float:
    if not len(values):
        return 0.0
    order = values.argsort()
    below = weights[order].cumsum()
    # The margin keeps equal rows together, whatever the rounding of their heights.
    return values[order[below.searchsorted(share * below[-1])]] + 1e-12


def blank_posterior(problem: Problem, topology: Topology) -> Posterior:
    """Zero weights and unit precisions, which suit standardised data."""
    schema, experts = problem.schema, topology.experts
    gates = _blank_weights(topology.gates, 1, len(schema.gate_entries), 1)
    entries, targets = len(schema.expert_entries), len(schema.targets)
    if not problem.family.has_noise:
        nodes = _blank_weights(experts * problem.family.nodes(schema), 1, entries, 1)
        return Posterior(topology, gates, nodes, None)
    joint = targets if problem.model.noise == "full" else 1
    noise = Noise(np.full(experts, float(joint)), np.tile(joint * np.eye(joint), (experts, 1, 1)))
    return Posterior(topology, gates, _blank_weights(experts, targets, entries, joint), noise)


def _blank_weights(nodes: int, outputs: int, entries: int, joint: int) -> Weights:
    root = np.tile(0.01 * np.eye(joint * entries), (nodes, 1, 1))
    ones = np.ones((nodes, entries))
    return Weights(np.zeros((nodes, outputs, entries)), root, ones, ones)
