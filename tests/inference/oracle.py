"""Variational inference for one tree in plain NumPy, as docs/model.md writes it.

It shares no arithmetic with the compiled code, which is tested against it. An `assignment` is q(Z):
(experts, rows) responsibilities under `tight`, and (gates, rows) chances to go left under `paper`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import entr, expit, softmax

from hme_cli.model.posterior import Posterior
from tests.inference import factors
from tests.inference.experts import EXPERTS, Nested
from tests.inference.nodes import Logistic


class Expectations(NamedTuple):
    """What a posterior says of each row, or of each group, whatever q(Z) is."""

    posterior: Posterior
    gates: Logistic
    scores: np.ndarray  # (experts, rows): the expected log-likelihood [ℓ]


class Oracle:
    def __init__(self, problem, topology):
        schema, data, priors = problem.schema, problem.data, problem.priors
        self.priors = priors._asdict() | {"masses": priors.gates}
        self.weights, self.paper = problem.weights, problem.inference.method == "paper"
        self.members = None  # (rows, groups): each row's weight within its group
        self.gate_x, self.expert_x = (
            data.x[:, e] for e in (schema.gate_entries, schema.expert_entries)
        )
        if data.groups is not None:
            self.members = (data.groups[:, None] == np.arange(len(problem))) * data.weights[:, None]
            self.gate_x = self.members.T @ self.gate_x / self.members.sum(0)[:, None]
        self.sides = topology.sides
        self.paths = [[(i, s) for i, s in enumerate(sides) if s] for sides in self.sides.T]
        self.below, self.on_left = 1.0 * (self.sides != 0), 1.0 * (self.sides > 0)

        censored = np.zeros(len(data.x), bool) if data.censored is None else data.censored != 0
        self.covered, sides = np.ones(len(data.x), bool), []
        for mass in problem.variant.point_masses:
            on_it = (data.t[:, 0] == mass) & ~censored
            sides.append(self.covered * np.where(on_it, 1, -1))
            self.covered &= ~on_it
        t = np.where(self.covered[:, None], data.t, data.t[self.covered][-1])
        self.family = EXPERTS[problem.variant.family](problem, self.expert_x, t)
        self.masses = (
            Nested(problem, self.expert_x, t, np.array(sides), "masses") if sides else None
        )
        self.relative = problem.variant.family == "softmax"

        # From the data's units to the paper's: a density for the standardised targets.
        targets = problem.table_schema.targets
        step = targets[0].step or np.diff(np.unique(data.t)).min(initial=1e9)
        self.rescaling = ~censored * np.log([target.scale for target in targets]).sum()
        self.rescaling -= ~self.covered * np.log(step)

        columns = np.array(["", *(feature.column for feature in schema.features)])
        sizes = {
            "gates": (topology.gates, schema.gate_entries),
            "experts": (topology.experts * problem.family.nodes(schema), schema.expert_entries),
            "masses": (topology.experts * len(sides), schema.expert_entries),
        }
        self.groups = {
            name: factors.precision_groups(problem.variant.sharing, nodes, columns[list(entries)])
            for name, (nodes, entries) in sizes.items()
            if name != "masses" or sides
        }

    def by_group(self, values):
        return values if self.members is None else values @ self.members

    def expect(self, posterior, touching=None):
        """Under `paper`, each ξ is the best for the posterior `touching`; by default, this one."""
        touching = touching or posterior
        gates = Logistic(posterior.gates, self.gate_x, touching.gates if self.paper else None)
        scores = self.covered * self.family.log_likelihood(posterior, touching) + self.rescaling
        if self.masses:
            scores += self.masses.log_likelihood(posterior, touching)
        return Expectations(posterior, gates, self.by_group(scores))

    def assign(self, expected, before=None, inverse_temperature=1.0):
        """The best q(Z); under `paper`, one sweep over the gates from the q(Z) `before`."""
        gates, scores = expected.gates, inverse_temperature * expected.scores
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
        posterior = expected.posterior
        divergence = len(owned) * np.log(max(len(self.family.grid), 1))
        divergence += (
            factors.noise_divergence(posterior.noise, self.priors["noise"])
            if posterior.noise
            else 0
        )
        for name, groups in self.groups.items():
            divergence += factors.weights_divergence(
                getattr(posterior, name), groups, self.priors[name]
            )
        return sum(term.sum(0) for term in terms) @ self.weights - divergence

    def update(self, expected, assignment, step=1.0, inverse_temperature=1.0):
        """Every factor but q(Z), in turn: the weights, the noise, the prior precisions."""
        old = expected.posterior
        owned, met, left = (flow * self.weights for flow in self.flows(assignment))
        owned = inverse_temperature * (owned if self.members is None else owned @ self.members.T)
        new = self.family.update(old, owned * self.covered, step)
        new = new._replace(gates=expected.gates.update(met, left, step))
        if self.masses:
            new = self.masses.update(new, owned, step)
        if len(self.family.grid) and (step > 0.5 or old.noise is None):
            new = new._replace(dispersion=self._best_neighbours(old, owned * self.covered))
        for name, groups in self.groups.items():
            nodes = factors.update_precisions(getattr(new, name), groups, self.priors[name])
            new = new._replace(**{name: nodes})
        if self.relative:
            mean = new.experts.mean.reshape(len(owned), -1, self.expert_x.shape[1])
            alpha = (new.experts.shape / new.experts.rate).reshape(mean.shape)
            mean = mean - np.average(mean, 1, alpha, keepdims=True)
            new = new._replace(
                experts=new.experts._replace(mean=mean.reshape(new.experts.mean.shape))
            )
        return new

    def _best_neighbours(self, posterior, owned):
        grid = self.family.grid
        places = [list(grid).index(value) for value in posterior.dispersion]
        options = grid.take(np.add.outer([0, -1, 1], places), mode="clip")
        scores = [self.family.log_likelihood(posterior._replace(dispersion=d)) for d in options]
        totals = (owned * scores).sum(2) + np.array([[1e-3], [0], [0]])
        return options[totals.argmax(0), np.arange(len(places))]

    def iterate(self, posterior, assignment=None, inverse_temperature=1.0):
        """One whole iteration: the next posterior, its q(Z), and the bound between the two."""
        expected = self.expect(posterior)
        assignment = self.assign(expected, assignment, inverse_temperature)
        bound = self.bound(expected, assignment)
        return (
            self.update(expected, assignment, inverse_temperature=inverse_temperature),
            assignment,
            bound,
        )
