"""Variational inference for one tree in plain NumPy, as docs/model.md writes it.

It shares no arithmetic with the compiled code, which is tested against it. An `assignment` is q(Z):
(experts, rows) responsibilities under `tight`, and (gates, rows) chances to go left under `paper`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import entr, expit, softmax

from hme_cli.model.posterior import Posterior
from tests.inference import factors
from tests.inference.nodes import FullExperts, IsotropicExperts, Logistic


class Expectations(NamedTuple):
    """What a posterior says of each row, whatever q(Z) is."""

    posterior: Posterior
    gates: Logistic
    class_nodes: Logistic | None
    scores: np.ndarray  # (experts, rows): the expected log-likelihood [ℓ]


class Oracle:
    def __init__(self, problem, topology):
        schema, self.prior = problem.schema, problem.model.prior
        x, outcomes = np.hsplit(problem.values, [problem.data.x.shape[1]])
        self.weights, self.paper = problem.weights, problem.inference.method == "paper"
        self.gate_x, self.expert_x = x[:, schema.gate_entries], x[:, schema.expert_entries]
        self.sides = topology.sides
        self.paths = [[(i, s) for i, s in enumerate(sides) if s] for sides in self.sides.T]
        self.below, self.on_left = 1.0 * (self.sides != 0), 1.0 * (self.sides > 0)
        self.class_met, self.class_left = outcomes.T != 0, outcomes.T > 0
        blur = np.array([(target.step / target.scale) ** 2 / 12 for target in schema.targets])
        kind = FullExperts if problem.model.noise == "full" else IsotropicExperts
        self.linear = None if schema.classes else kind(self.expert_x, outcomes, blur, self.prior)

        columns = np.array(["", *(feature.column for feature in schema.features)])
        expert_nodes = topology.experts * max(len(schema.classes) - 1, 1)
        self.gate_groups, self.expert_groups = (
            factors.precision_groups(self.prior.sharing, nodes, columns[list(entries)])
            for nodes, entries in [
                (topology.gates, schema.gate_entries),
                (expert_nodes, schema.expert_entries),
            ]
        )

    def expect(self, posterior, touching=None):
        """Under `paper`, each ξ is the best for the posterior `touching`; by default, this one."""
        touching = touching or posterior
        gates = Logistic(posterior.gates, self.gate_x, touching.gates if self.paper else None)
        if self.linear:
            scores = self.linear.log_likelihood(posterior.experts, posterior.noise)
            return Expectations(posterior, gates, None, scores)
        nodes = Logistic(posterior.experts, self.expert_x, touching.experts if self.paper else None)
        experts = posterior.topology.experts
        met, left = np.tile(self.class_met, (experts, 1)), np.tile(self.class_left, (experts, 1))
        scores = nodes.log_likelihood(met, left).reshape(experts, -1, len(self.weights)).sum(1)
        return Expectations(posterior, gates, nodes, scores)

    def assign(self, expected, before=None, heat=1.0):
        """The best q(Z); under `paper`, one sweep over the gates from the q(Z) `before`."""
        gates, scores = expected.gates, heat * expected.scores
        if not self.paper:
            return softmax(scores + self.on_left.T @ gates.mean - self.below.T @ gates.softplus, 0)
        branch = before.copy()
        for gate, sides in enumerate(self.sides):
            under = np.flatnonzero(sides)
            others = self._path_chances(branch, under, without=gate)
            branch[gate] = expit(gates.mean[gate] + sides[under] @ (others * scores[under]))
        return branch

    def flows(self, assignment):
        """Each expert's responsibility [r]; each gate's chance to be met [w] and left by [y]."""
        if self.paper:
            owned = self._path_chances(assignment, range(len(self.paths)))
            return owned, np.ones_like(assignment), assignment
        return assignment, self.below @ assignment, self.on_left @ assignment

    def _path_chances(self, branch, experts, without=None):
        """The chance that every gate above an expert, bar one, turns a row toward it."""
        chances = np.ones((len(experts), len(self.weights)))
        for chance, expert in zip(chances, experts, strict=True):
            for gate, side in self.paths[expert]:
                if gate != without:
                    chance *= branch[gate] if side > 0 else 1 - branch[gate]
        return chances

    def bound(self, expected, assignment):
        owned, met, left = self.flows(assignment)
        entropy = entr(assignment) + entr(1 - assignment) if self.paper else entr(assignment)
        terms = owned * expected.scores, expected.gates.log_likelihood(met, left), entropy
        _, gates, experts, noise, *_ = expected.posterior
        return (
            sum(term.sum(0) for term in terms) @ self.weights
            - factors.weights_divergence(gates, self.gate_groups, self.prior)
            - factors.weights_divergence(experts, self.expert_groups, self.prior)
            - (factors.noise_divergence(noise, self.prior) if noise else 0)
        )

    def update(self, expected, assignment, step=1.0, heat=1.0):
        """Every factor but q(Z), in turn: the weights, the noise, the prior precisions."""
        topology, _, experts, noise, *_ = expected.posterior
        owned, met, left = (flow * self.weights for flow in self.flows(assignment))
        owned = heat * owned
        gates = expected.gates.update(met, left, step)
        if self.linear:
            experts = self.linear.update_weights(experts, noise, owned)
            noise = self.linear.update_noise(experts, owned)
        else:
            met = np.concatenate(owned[:, None] * self.class_met)
            left = np.concatenate(owned[:, None] * self.class_left)
            experts = expected.class_nodes.update(met, left, step)
        gates = factors.update_precisions(gates, self.gate_groups, self.prior)
        experts = factors.update_precisions(experts, self.expert_groups, self.prior)
        return Posterior(topology, gates, experts, noise)

    def iterate(self, posterior, assignment=None, heat=1.0):
        """One whole iteration: the next posterior, its q(Z), and the bound between the two."""
        expected = self.expect(posterior)
        assignment = self.assign(expected, assignment, heat)
        bound = self.bound(expected, assignment)
        return self.update(expected, assignment, heat=heat), assignment, bound
