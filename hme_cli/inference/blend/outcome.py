"""From a blend's fit to a posterior like any other, with its evidence on all the rows."""

import math

import numpy as np

from hme_cli.inference.blend.algebra import covariance_root, sketch
from hme_cli.inference.blend.design import Design
from hme_cli.inference.blend.fit import BlendFit
from hme_cli.inference.blend.likelihood import Likelihood
from hme_cli.inference.blend.network import Network
from hme_cli.inference.problem import Problem, Rows
from hme_cli.inference.state import Fit, NumericalFailure, Outcome
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Noise, Posterior, Weights
from hme_cli.model.topology import Topology

LAST_CURVATURE_ROWS = 20_000
CHUNK_ROWS = 50_000
MOST_ROOT_CELLS = 500_000
LEAST_RANK = 16
TINY = 2.0**-20  # stands for 0 where a positive number is wanted


def fit_blend(
    problem: Problem,
    rows: Rows,
    topology: Topology,
    design: Design,
    rng: np.random.Generator,
    rank: int | None = None,
) -> Outcome:
    """The outcome's `bound` is Laplace's estimate. `rank` limits that of the stored covariance."""
    fit = BlendFit(problem, rows, topology, design, rng)
    fit.run()
    curvature = fit.curvature(LAST_CURVATURE_ROWS).matrix
    precisions = fit.precisions.of(fit.network)
    root = covariance_root(curvature, precisions)
    scale = problem.weights.sum() / rows.weights.sum()
    if math.isclose(scale, 1) and len(rows.numbers) == len(problem):
        estimate = fit.evidence(root)
    else:
        estimate = fit.evidence(covariance_root(scale * curvature, precisions), _on_all_rows(fit))
    if not math.isfinite(estimate):
        raise NumericalFailure("the evidence is not finite")
    grove = fit.network.grove
    owned = grove.shares * (fit.point.activity.reach @ rows.weights)[grove.expert_order]
    posterior, iterations = posterior_of(fit, root, owned, rank), len(fit.trace)
    trace, converged = np.array([*fit.trace[:-1], estimate]), bool(fit.converged)
    state = Fit(posterior, np.empty((0, 0)), iterations, trace, converged=converged)
    return Outcome(grove.whole, estimate, iterations, converged, state, owned / owned.sum())


def _on_all_rows(fit: BlendFit) -> float:
    """The log-likelihood."""
    problem, old, total = fit.problem, fit.network, 0.0
    for first in range(0, len(problem), CHUNK_ROWS):
        data = problem.data.take(slice(first, first + CHUNK_ROWS))
        likelihood = Likelihood(problem, data)
        likelihood.dispersion = fit.likelihood.dispersion
        x = np.ascontiguousarray(data.x.T, np.float32)
        network = Network(old.grove, x, old.entries, old.linear, old.anchors, noisy=old.noisy)
        total += likelihood.total(network.run(fit.point.weights).outputs)
    return total


def posterior_of(fit: BlendFit, root: Floats, owned: Floats, rank: int | None) -> Posterior:
    network, problem, likelihood = fit.network, fit.problem, fit.likelihood
    grove, topology, weights = network.grove, network.topology, fit.point.weights
    means = _by_expert(fit, weights[None])
    means[0][0, grove.gate_places, 0] += network.anchors[:, list(problem.schema.gate_entries)]
    columns = sum(part.size for part in means)
    rank = min(rank or len(root), max(LEAST_RANK, MOST_ROOT_CELLS // columns))
    roots = _by_expert(fit, sketch(root, rank, fit.rng))
    priors = _by_expert(fit, 1 / fit.precisions.of(network)[None], centred=False)
    gates, experts, masses = map(_weights, means, roots, priors)

    noise = dispersion = None
    if network.noisy:
        noises = network.spread_out(weights)[-topology.experts - 1 :, 0]
        logs = noises[-1] + noises[grove.expert_order] / grove.shares
        spare = likelihood.outputs - np.average(likelihood.leverage, weights=likelihood.weights)
        shape = problem.priors.noise.a + (spare * owned + 1) / 2
        rate = shape * np.exp(-np.clip(logs, -200, 200))
        noise = Noise(shape, rate[:, None, None])
    if grid := problem.family.dispersions:
        dispersion = np.full(topology.experts, grid[likelihood.dispersion])
    blend = np.hstack([part.reshape(len(part), -1) for part in roots])
    return Posterior(
        topology, gates, experts, noise, dispersion, masses if masses.mean.size else None, blend
    )


def _by_expert(fit: BlendFit, weights: Floats, *, centred: bool = True) -> list[Floats]:
    """From (any, weights) to (any, nodes, outputs, entries) for the gates, experts and masses.

    Each expert takes on the shared part. What a softmax's classes have in common is of no effect.
    """
    network, schema, outputs = fit.network, fit.problem.schema, fit.likelihood.outputs
    table, grove, count = network.spread_out(weights), network.grove, len(weights)
    gates = np.zeros((count, grove.whole.gates, 1, len(schema.gate_entries)))
    gates[:, grove.gate_places] = table[:, : grove.gates, None, list(schema.gate_entries)]
    entries = len(schema.expert_entries)
    table = table[:, grove.gates :, list(schema.expert_entries)]
    table = table.reshape(count, -1, grove.experts + 1, entries)[:, : network.linear]
    departures = table[:, :, grove.expert_order] / grove.shares[:, None]
    whole = (departures + table[:, :, -1:]).swapaxes(1, 2)
    own, masses = whole[:, :, :outputs], whole[:, :, outputs:]
    if centred and fit.likelihood.coupled:
        own = own - own.mean(2, keepdims=True)
    experts = own.reshape(count, -1, len(schema.targets), entries)
    return [gates, experts, masses.reshape(count, -1, 1, entries)]


def _weights(mean: Floats, root: Floats, prior_variance: Floats) -> Weights:
    """A node's own root holds its weights' standard deviations, and no correlations."""
    deviations = np.maximum(np.sqrt((root**2).sum(0).mean(1)), TINY)
    diagonal = deviations[:, None] * np.eye(deviations.shape[1])
    rate = np.maximum(prior_variance[0, :, 0], TINY)
    return Weights(np.ascontiguousarray(mean[0]), diagonal, np.ones_like(rate), rate)
