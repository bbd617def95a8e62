"""Climbing to a blend's most probable weights, while the evidence sets their precisions."""

import math
from typing import NamedTuple

import numpy as np

from hme_cli.inference.blend.algebra import cholesky, covariance_root, newton_direction, sketch
from hme_cli.inference.blend.design import CLIMBS, Design
from hme_cli.inference.blend.entries import better_entries, first_entries
from hme_cli.inference.blend.grove import Grove
from hme_cli.inference.blend.likelihood import LOG_2PI, Likelihood
from hme_cli.inference.blend.network import Activity, Entries, Network, Point
from hme_cli.inference.blend.priors import FLAT, Precisions
from hme_cli.inference.blend.starts import grown_gates, random_gates, unexplained
from hme_cli.inference.problem import Problem, Rows
from hme_cli.model.arrays import Floats, Integers
from hme_cli.model.topology import Topology

QUASI_NEWTON_STEPS = 5  # in a climb
FIRST_REVISION = 2  # until this iteration, the precisions stay as they began
SETTLED = 0.05  # nats an iteration
# In nats a row: the least gain for which a rough fit goes on climbing, and goes on at all. Where
# there is little noise it needs many climbs, and where there is much, a few iterations.
GOOD_CLIMB, GOOD_ITERATION = 0.07, 0.004
MOST_CLIMBS = 5
LEVERAGE_RANK = 32
ANCHOR_PRECISION = 3.0  # at first


class Curvature(NamedTuple):
    """Of the log-likelihood, by Gauss and Newton."""

    matrix: Floats
    rows: Integers  # those that it was estimated from


class BlendFit:
    """One start. `point` is where it stands, and `trace` has each iteration's estimate."""

    def __init__(
        self,
        problem: Problem,
        rows: Rows,
        topology: Topology,
        design: Design,
        rng: np.random.Generator,
    ) -> None:
        data, schema, noisy = problem.dataset(rows), problem.schema, problem.family.has_noise
        self.problem, self.design, self.rng = problem, design, rng
        self.likelihood = likelihood = Likelihood(problem, data)
        x, experts = np.ascontiguousarray(data.x.T, np.float32), np.array(schema.expert_entries)
        own = experts if topology.gates else experts[:0]
        self._allowed = Entries(np.array(schema.gate_entries), own, experts)
        blank = likelihood.terms(np.zeros((likelihood.linear + noisy, len(data.x))))
        entries = first_entries(self._allowed, design.room, x, blank.slopes, rng)
        grove, slope = Grove(topology, design.trees), design.first_slope
        anchors = np.zeros((grove.gates, len(x)))
        if design.anchored:
            pulls, inputs = blank.slopes[: likelihood.linear], self._allowed.gates
            left_over = unexplained(pulls, x[entries.shared], data.weights)
            anchors[:, inputs] = grown_gates(grove, x[inputs], left_over, data.weights, slope, rng)
        self.network = network = Network(grove, x, entries, likelihood.linear, anchors, noisy=noisy)
        self.precisions = Precisions(schema, network, likelihood.outputs)

        weights = np.zeros(len(network))
        if design.anchored:
            self.precisions.values[0] = ANCHOR_PRECISION
        else:
            gates = [random_gates(topology, network.gate_x, slope, rng) for _ in range(grove.trees)]
            weights[network.gate_part] = np.stack(gates, 1).ravel()
        if noisy:
            weights[-1] = np.log(5)
        self.point, self._damping = self.at(weights), 10.0
        self.trace, self.converged = list[float](), False

    def run(self) -> None:
        inference, rough = self.problem.inference, self.design.rough
        iterations = min(self.design.iterations, inference.max_iterations)
        rows = self.likelihood.weights.sum()
        enough = SETTLED + max(inference.tolerance, rough * GOOD_ITERATION) * rows
        early = iterations // 3
        curvature = self.curvature()
        for iteration in range(1, iterations + 1):
            for _ in range(MOST_CLIMBS if rough else CLIMBS):
                before = self.point.value
                self._climb(curvature.matrix)
                curvature = self.curvature()
                if rough and self.point.value - before < GOOD_CLIMB * rows:
                    break
            root = covariance_root(curvature.matrix, self.precisions.of(self.network))
            self.trace.append(self.evidence(root))
            self.converged = iteration > early + 2 and np.ptp(self.trace[-3:]) < 2 * enough
            if self.converged or iteration == iterations:
                return
            network = self.network
            self._review(curvature.rows, root, iteration, may_swap=iteration <= 2 * early)
            if iteration == early and network.noisy and self.design.varying_noise:
                self.precisions.free_noise()
            self.point = self.at(*self.point[:2])
            if self.network is not network:
                curvature = self.curvature()

    def at(self, weights: Floats, activity: Activity | None = None) -> Point:
        activity = activity or self.network.run(weights)
        terms = self.likelihood.terms(activity.outputs)
        value = terms.values.sum() - self.precisions.of(self.network) @ weights**2 / 2
        return Point(weights, activity, terms, float(value))

    def gradient(self, point: Point) -> Floats:
        by_rows = self.network.gradient(point.activity, point.terms.slopes)
        return by_rows - self.precisions.of(self.network) * point.weights

    def curvature(self, sampled: int | None = None) -> Curvature:
        """From a fresh sample of the rows, if there are many. The steps correct for its error."""
        _, activity, terms, _ = self.point
        count, coupled = len(terms.values), self.likelihood.coupled
        rows = np.sort(self.rng.permutation(count)[: sampled or self.design.curvature_rows])
        matrix = self.network.curvature(activity, terms.curvatures, rows, coupled=coupled)
        return Curvature(matrix * (count / len(rows)), rows)

    def evidence(self, root: Floats, log_likelihood: float | None = None) -> float:
        """Laplace's estimate, ln p(t | w) p(w) + ½ ln |2πC|, with the precisions integrated out."""
        network, weights, (prior, _, noise) = self.network, self.point.weights, self.problem.priors
        if log_likelihood is None:
            log_likelihood = self.likelihood.total(self.point.activity.outputs)
        precisions, variances = self.precisions.of(network), (root**2).sum(0)
        found = log_likelihood + (np.log(precisions).sum() - precisions @ weights**2) / 2
        found += np.log(root.diagonal()).sum() - np.log(len(self.problem.family.dispersions) or 1)
        found += self.precisions.log_occam_factor(network, weights, variances, prior.a, prior.b)
        if network.noisy:  # the Gamma prior on τ in place of the flat one; its rate is in ℓ
            found += noise.a * (weights[-1] + np.log(noise.b)) - math.lgamma(noise.a)
            found += (LOG_2PI - np.log(FLAT)) / 2
        return float(found)

    def _review(self, rows: Integers, root: Floats, iteration: int, *, may_swap: bool) -> None:
        """Revise all that the weights' prior and the likelihood depend on."""
        network, prior = self.network, self.problem.priors.experts
        weights, variances, entries = self.point.weights, (root**2).sum(0), network.entries
        if network.noisy:
            self._revise_leverage(rows, root)
        self.likelihood.revise_dispersion(self.point.activity.outputs)
        if may_swap:
            entries = better_entries(
                network, self._allowed, self.design.room, self.point, variances, self.precisions
            )
        if iteration >= FIRST_REVISION:
            self.precisions.revise(network, weights, variances, prior.a, prior.b)
        if not all(map(np.array_equal, entries, network.entries)):
            self.network = new = network.seeing(entries)
            self.point = self.at(network.spread_out(weights)[new.node, new.entry])

    def _revise_leverage(self, rows: Integers, root: Floats) -> None:
        """τ J C Jᵀ. A residual is smaller than the noise by that fraction, as in REML."""
        likelihood, (_, activity, terms, _) = self.likelihood, self.point
        few, used = sketch(root, LEVERAGE_RANK, self.rng), np.zeros(len(rows))
        for k in range(likelihood.outputs):
            used += terms.curvatures[k, rows] * self.network.variances(activity, few, k, rows)
        used = np.minimum(used / likelihood.weights[rows], 0.9 * likelihood.outputs)
        likelihood.leverage[:] = used.mean()
        likelihood.leverage[rows] = used

    def _climb(self, curvature: Floats) -> None:
        """A Levenberg–Marquardt step, then quasi-Newton steps that reuse its matrix."""
        precisions, gradient = self.precisions.of(self.network), self.gradient(self.point)
        for attempt in range(8):
            factor = cholesky(curvature, precisions + self._damping * 4**attempt)
            new = self.at(self.point.weights + newton_direction(factor, gradient, []))
            if new.value >= self.point.value - 1e-7 * len(new.terms.values):
                self._damping = max(self._damping * 4**attempt / 3, 1e-3)
                break
        else:
            self._damping = min(self._damping * 4**4, 1e6)
            return
        history: list[tuple[Floats, Floats]] = []
        for _ in range(QUASI_NEWTON_STEPS):
            moved, before = new.weights - self.point.weights, gradient
            self.point, gradient = new, self.gradient(new)
            if moved @ (before - gradient) > 0:
                history.append((moved, before - gradient))
            direction = newton_direction(factor, gradient, history)
            tried = (self.at(self.point.weights + length * direction) for length in (1.0, 0.3))
            if not (better := next((p for p in tried if p.value > self.point.value), None)):
                return
            new = better
        self.point = new
