"""The bound of one tree on some rows, and the update that raises it."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hme_cli.inference.compiled import priors, routing, sigmoid
from hme_cli.inference.compiled.gaussian import gaussian_forms, update_gaussian
from hme_cli.inference.compiled.logistic import logistic_forms, update_logistic
from hme_cli.inference.compiled.priors import Family
from hme_cli.inference.compiled.row_pass import Plan, row_pass
from hme_cli.inference.problem import Problem, Rows
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.posterior import Noise, Posterior, Weights
from hme_cli.model.schema import Schema
from hme_cli.model.topology import Topology

SHARING = {"node": priors.PER_NODE, "pooled": priors.POOLED, "input": priors.PER_INPUT}
NOTHING = np.empty((0, 0))


class Evaluation(NamedTuple):
    """A posterior, with q(Z) updated to suit it."""

    posterior: Posterior
    bound: float
    gradients: Floats  # (logistic nodes, entries of x)
    moments: Floats  # (forms, packed products of z)
    owned: Floats  # (experts,): the weight of the rows that each is responsible for
    branch: Floats  # (gates, rows): the paper's q(Z); empty under `tight`


class Objective:
    """Holds what stays fixed while one tree is fitted to one set of rows."""

    def __init__(self, problem: Problem, topology: Topology, rows: Rows) -> None:
        self.problem, self.topology, self.rows = problem, topology, rows
        self.gates, self.experts, blur = _families(problem)
        self.block_size = _block_size(len(rows.numbers), len(blur), topology.experts)
        blocks = -(-len(rows.numbers) // self.block_size)
        values = np.asarray(problem.values).view()
        values.flags.writeable = False  # as in a worker, so that one compiled version serves
        factorised = problem.inference.method == "paper"
        self.plan = Plan(
            values,
            rows.numbers,
            rows.weights,
            blur,
            topology.children,
            np.ones((blocks, topology.gates + topology.experts), bool),
            self.block_size,
            _class_nodes(problem),
            sigmoid.JAAKKOLA_JORDAN if factorised else sigmoid.QUICK,
            routing.FACTORISED if factorised else routing.JOINT,
        )
        logistic = topology.gates + topology.experts * _class_nodes(problem)
        forms = logistic if _class_nodes(problem) else topology.gates + topology.experts
        self._linear_shape = logistic, problem.data.x.shape[1]
        self._quadratic_shape = forms, len(blur) * (len(blur) + 1) // 2

    def restrict(self, active: Flags) -> None:
        """Hold q(Z) at 0 for each block of rows except at its `active` nodes."""
        self.plan = self.plan._replace(active=active)

    def evaluate(
        self,
        posterior: Posterior,
        branch: Floats = NOTHING,
        *,
        float32: bool = False,
        inverse_temperature: float = 1.0,
    ) -> Evaluation:
        """The bound to optimise. `inverse_temperature` is the annealing factor."""
        return self._run(self.plan, posterior, branch.copy(), float32, inverse_temperature)

    def evaluate_accurately(self, posterior: Posterior, branch: Floats = NOTHING) -> Evaluation:
        """The bound to report."""
        plan = self.plan
        if plan.rule == sigmoid.QUICK:
            plan = plan._replace(rule=sigmoid.ACCURATE)
        return self._run(plan, posterior, branch.copy())

    def evaluate_given(self, posterior: Posterior, branch: Floats) -> Evaluation:
        """The moments under a q(Z) that is held fixed. The bound is not computed."""
        plan = self.plan._replace(routing=routing.GIVEN, rule=sigmoid.QUICK)
        return self._run(plan, posterior, branch)._replace(bound=np.nan)

    def reach(self, posterior: Posterior) -> Floats:
        """(nodes, rows): the probability that a row, given its target, passes through a node."""
        reached = np.zeros((self.plan.active.shape[1], len(self.rows.numbers)))
        plan = self.plan._replace(routing=routing.JOINT, rule=sigmoid.QUICK)
        self._run(plan, posterior, NOTHING, reached=reached)
        return reached

    def reaches(self, posterior: Posterior) -> Iterator[Floats]:
        """`reach` for a few blocks of rows at a time, in bounded memory."""
        chunk = self.block_size * max(1, 2**20 // (self.block_size * self.topology.experts))
        for first in range(0, len(self.rows.numbers), chunk):
            rows = self.rows.take(slice(first, first + chunk))
            yield Objective(self.problem, self.topology, rows).reach(posterior)

    def branch_for(self, posterior: Posterior) -> Floats:
        """A q(Z) to go with a posterior that was fitted elsewhere. `tight` needs none."""
        if self.plan.routing == routing.JOINT:
            return NOTHING
        left, right = self.reach(posterior)[self.topology.children.T] + 1e-100
        return left / (left + right)

    def update(self, now: Evaluation, step: float = 1.0) -> Posterior:
        """Update every factor but q(Z). `step` is the logistic nodes' step length ρ."""
        topology, gates, experts, noise, *_ = now.posterior
        gates = Weights(*update_logistic(gates, self.gates, now.gradients, now.moments, step))
        gradients, moments = now.gradients[len(gates.mean) :], now.moments[len(gates.mean) :]
        if noise is None:
            fields = update_logistic(experts, self.experts, gradients, moments, step)
            return Posterior(topology, gates, Weights(*fields), None)
        fields, noise_fields = update_gaussian(experts, noise, self.experts, moments)
        return Posterior(topology, gates, Weights(*fields), Noise(*noise_fields))

    def blank_forms(self) -> tuple[Floats, Floats]:
        return np.zeros(self._linear_shape), np.zeros(self._quadratic_shape)

    def forms(self, posterior: Posterior) -> tuple[Floats, Floats, float]:
        """The posterior's linear and quadratic forms, and its divergence from the prior."""
        _, gates, experts, noise, *_ = posterior
        linear, quadratic = self.blank_forms()
        divergence = logistic_forms(gates, self.gates, linear, quadratic)
        after = len(gates.mean)
        if noise is None:
            divergence += logistic_forms(experts, self.experts, linear[after:], quadratic[after:])
        else:
            divergence += gaussian_forms(experts, noise, self.experts, quadratic[after:])
        return linear, quadratic, divergence

    def _run(
        self,
        plan: Plan,
        posterior: Posterior,
        branch: Floats,
        float32: bool = False,
        inverse_temperature: float = 1.0,
        reached: Floats = NOTHING,
    ) -> Evaluation:
        linear, quadratic, divergence = self.forms(posterior)
        if float32:
            linear, quadratic = linear.astype(np.float32), quadratic.astype(np.float32)
        fit, gradients, moments, owned = row_pass(
            plan, linear, quadratic, inverse_temperature, branch, reached
        )
        return Evaluation(posterior, fit - divergence, gradients, moments, owned, branch)


def _class_nodes(problem: Problem) -> int:
    return problem.family.nodes(problem.schema) if problem.family.classifies else 0


def _block_size(rows: int, entries: int, experts: int) -> int:
    """Whole vectors, with little padding. A large tree skips more in small blocks."""
    largest = 256 if experts <= 8 else 128
    size = 64 * math.ceil(rows / math.ceil(rows / largest) / 64)
    return min(size, max(8, 2**24 // entries**2))  # a very wide table's products must fit in memory


@lru_cache(maxsize=4)
def _families(problem: Problem) -> tuple[Family, Family, Floats]:
    schema, prior = problem.schema, problem.model.prior
    targets = () if _class_nodes(problem) else schema.targets
    blur = np.array(
        [0.0] * problem.data.x.shape[1] + [(t.step / t.scale) ** 2 / 12 for t in targets]
    )
    places = np.empty((len(blur), len(blur)), np.int64)
    upper = np.triu_indices(len(blur))
    places[upper] = places.T[upper] = np.arange(len(upper[0]))

    def family(entries: tuple[int, ...], targets: range) -> Family:
        seen = [*entries, *targets]
        columns = _source_columns(schema, entries)
        sharing = SHARING[problem.variant.sharing]
        return Family(places[np.ix_(seen, seen)], columns, sharing, float(prior.a), float(prior.b))

    gates = family(schema.gate_entries, range(0))
    return gates, family(schema.expert_entries, range(problem.data.x.shape[1], len(blur))), blur


def _source_columns(schema: Schema, entries: tuple[int, ...]) -> np.ndarray:
    """Number the constant 0 and the entries by their column, so that levels share a number."""
    numbers: dict[str, int] = {}
    names = [schema.features[entry - 1].column for entry in entries[1:]]
    return np.array([0, *(numbers.setdefault(name, len(numbers) + 1) for name in names)])
