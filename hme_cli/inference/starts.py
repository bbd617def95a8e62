"""Where a fit begins: random hyperplanes, or a posterior from elsewhere."""

import math

import numpy as np

from hme_cli.inference.objective import Objective
from hme_cli.inference.problem import Problem
from hme_cli.inference.state import NOTHING, Fit
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Noise, Posterior, Weights
from hme_cli.model.shared import tied
from hme_cli.model.topology import Topology

EVENNESS = 6  # how closely each side's share of the rows follows its share of the leaves
SHORT_STEPS = 3  # the updates that make a start, for a family whose steps are limited in length


def random_start(
    objective: Objective, rng: np.random.Generator, *, joint: bool, emphasis: Floats | float = 1.0
) -> Fit:
    """Split the rows by random hyperplanes, and fit every node to its part.

    Hyperplanes in the `joint` space of inputs and targets separate branches that overlap in x.
    `emphasis` is the typical size of their normals along each of the gates' inputs. If the gates
    have none, the hyperplanes are among the targets, and `joint` adds the experts' inputs.
    """
    problem, topology, variant = objective.problem, objective.topology, objective.problem.variant
    entries = list(variant.gate_entries[1:])
    if not entries:
        entries, joint, emphasis = list(variant.expert_entries[1:] if joint else ()), True, 0.5
    coordinates = problem.by_family(coordinates_of)
    lengths = np.zeros(problem.data.x.shape[1] + coordinates.shape[1])
    lengths[entries] = emphasis
    lengths[problem.data.x.shape[1] :] = joint
    normals = lengths * rng.standard_normal((topology.gates, len(lengths)))
    points = np.hstack([problem.means(objective.rows, v) for v in (problem.data.x, coordinates)])
    branch = _hyperplane_branches(objective, normals @ points.T, rng)
    return start_from_branches(objective, branch)


def start_from_branches(objective: Objective, branch: Floats) -> Fit:
    """Fit every node to its rows. `branch`, (gates, rows), is each one's chance to go left."""
    posterior = blank_posterior(objective.problem, objective.topology)
    for _ in range(SHORT_STEPS if math.isfinite(objective.kernel.longest_step) else 1):
        posterior = objective.update(objective.evaluate_roughly(posterior, branch))
    return Fit(posterior, branch if objective.problem.inference.method == "paper" else NOTHING)


def warm_start(objective: Objective, posterior: Posterior) -> Fit:
    """Begin from a posterior that was fitted to other rows, or assembled from parts."""
    posterior = tied(posterior, objective.problem.schema.shared_places)
    branch = objective.branch_for(posterior)
    # One update makes nodes that share a prior precision agree on it.
    posterior = objective.update(objective.evaluate(posterior, branch), step=0.5)
    return Fit(posterior, branch, skip_annealing=True)


def coordinates_of(problem: Problem) -> Floats:
    """A value on a point mass, which a link may send to infinity, lies a little beyond the rest."""
    coordinates = problem.family.coordinates(problem.schema, problem.data)
    return np.nan_to_num(coordinates, posinf=3.0, neginf=-3.0)


def _hyperplane_branches(objective: Objective, heights: Floats, rng: np.random.Generator) -> Floats:
    """(gates, rows): 1 for the rows on the left of each gate's hyperplane, and 0 for the rest."""
    topology, rows = objective.topology, objective.rows
    leaves = (topology.sides[:, None] == [[1], [-1]]).sum(2)
    shares = rng.beta(*(EVENNESS * leaves.T))

    branch = np.zeros_like(heights)
    members = {0: np.arange(len(rows.numbers))}
    for gate, (left, right) in enumerate(topology.children.tolist()):
        here = members.pop(gate)
        level = quantile(heights[gate].take(here), rows.weights.take(here), shares[gate])
        branch[gate] = goes_left = heights[gate] <= level
        if min(left, right) < len(branch):
            own = goes_left.take(here)
            members[left], members[right] = here.compress(own), here.compress(~own)
    return branch


def quantile(values: Floats, weights: Floats, share: float) -> float:
    if not len(values):
        return 0.0
    order = values.argsort()
    below = weights.take(order).cumsum()
    # The margin keeps equal rows together, whatever the rounding of their heights.
    return values[order[below.searchsorted(share * below[-1])]] + 1e-12


def blank_posterior(problem: Problem, topology: Topology) -> Posterior:
    """Zero weights and unit precisions, which suit standardised data."""
    schema, family, experts = problem.schema, problem.family, topology.experts
    entries, targets = len(schema.expert_entries), len(schema.targets)
    joint = targets if problem.variant.full_noise else 1
    noise = Noise(np.full(experts, float(joint)), joint * np.eye(joint)[None].repeat(experts, 0))
    grid, masses = family.dispersions, len(problem.variant.point_masses)
    return Posterior(
        topology,
        _blank_weights(topology.gates, 1, len(schema.gate_entries), 1),
        _blank_weights(experts * family.nodes(schema), targets, entries, joint),
        noise if family.has_noise else None,
        np.full(experts, family.first_dispersion) if grid else None,
        _blank_weights(experts * masses, 1, entries, 1) if masses else None,
        intercepts=np.ones(2) if problem.variant.random_intercepts else None,
    )


def _blank_weights(nodes: int, outputs: int, entries: int, joint: int) -> Weights:
    root = (0.01 * np.eye(joint * entries))[None].repeat(nodes, 0)
    ones = np.ones((nodes, entries))
    return Weights(np.zeros((nodes, outputs, entries)), root, ones, ones)
