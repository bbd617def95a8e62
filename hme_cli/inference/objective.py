"""The bound of one tree on some rows, and the update that raises it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hme_cli.inference.cache import quick_precision
from hme_cli.inference.compiled import routing, sigmoid
from hme_cli.inference.compiled.kernel import compiled_kernel, kernel_named
from hme_cli.inference.compiled.nodes import Step, natural_step, write_forms
from hme_cli.inference.compiled.noise import expect_noise, update_noise
from hme_cli.inference.compiled.row_pass import Forms, Request, Sums
from hme_cli.inference.cost import covariance_period
from hme_cli.inference.coupled import CoupledStep
from hme_cli.inference.design import design_of
from hme_cli.inference.intercepts import Intercepts, LevelPass, LevelSums
from hme_cli.inference.node_sets import NodeSet, node_sets_of
from hme_cli.inference.passes import Arrays, GroupPass, pass_over
from hme_cli.inference.problem import Problem, Rows
from hme_cli.inference.state import NOTHING
from hme_cli.model.arrays import Flags, Floats
from hme_cli.model.posterior import Noise, Posterior, Weights
from hme_cli.model.shared import copied_entropy
from hme_cli.model.topology import Topology

NO_NOISE = np.empty((0, 1, 1))
EXACT = Step(1.0, 1.0, math.inf)
# Two classes that compete for a row each move as if the other stood still, and so overshoot.
RELATIVE_DAMPING = 0.6

Precisions = dict[str, Floats]  # prior precisions, by the name of the posterior's factor


class Evaluation(NamedTuple):
    """A posterior, with q(Z) updated to suit it."""

    posterior: Posterior
    bound: float
    sums: Sums
    noise: Floats  # each expert's ⟨Λ⟩
    variances: Floats  # each row's s², for passes that hold the covariances
    branch: Floats  # (gates, rows): the paper's q(Z); empty under `tight`
    levels: LevelSums | None = None  # of any random intercepts

    @property
    def owned(self) -> Floats:
        """(experts,): the weight of the rows that each is responsible for."""
        return self.sums.owned


class Objective:
    """Holds what stays fixed while one tree is fitted to one set of rows.

    On a small table, whatever is asked for in float32 is done in float64.
    """

    def __init__(self, problem: Problem, topology: Topology, rows: Rows) -> None:
        self.problem, self.topology, self.rows = problem, topology, rows
        self.row_pass = pass_over(problem, topology, rows)
        self.block_size = self.row_pass.block_size
        self._family = problem.family.kernel
        self.kernel = kernel_named(self._family)
        self.period = covariance_period(problem, topology.experts, len(rows.numbers))
        self.node_sets: list[NodeSet] = problem.derived(node_sets_of, topology.experts)
        self._noise_prior = self.node_sets[-1].prior._replace(**problem.priors.noise._asdict())
        self._columns = problem.derived(design_of).columns
        self._grid = np.array(problem.family.dispersions)
        self._no_noise = np.empty((topology.experts, 0, 0)), np.zeros(topology.experts)
        self._no_dispersion = np.zeros(topology.experts, np.int64)
        self._spare_variances: dict[type, Floats] = {}
        self._quick = np.dtype(quick_precision(*problem.data.x.shape)).type
        factorised = problem.inference.method == "paper"
        self._rule = sigmoid.JAAKKOLA_JORDAN if factorised else sigmoid.QUICK
        self._routing = routing.FACTORISED if factorised else routing.JOINT
        self._shared, self.level_pass = problem.schema.shared_places, None
        if problem.variant.random_intercepts:
            assert isinstance(self.row_pass, GroupPass)
            longest = math.inf if problem.family.has_noise else 1.0
            stride = Step(1.0, RELATIVE_DAMPING if self.kernel.relative else 1.0, longest)
            self.level_pass = LevelPass(problem, self.row_pass, stride)

    @property
    def total_weight(self) -> float:
        """Of the rows, whether or not they are grouped."""
        return self.row_pass.total_weight

    @property
    def restricted(self) -> bool:
        return not self.row_pass.plan.active.all()

    def restrict(self, active: Flags) -> None:
        """Hold q(Z) at 0 for each block of rows except at its `active` nodes."""
        self.row_pass.plan = self.row_pass.plan._replace(active=active)

    def evaluate(
        self,
        posterior: Posterior,
        branch: Floats = NOTHING,
        *,
        float32: bool = False,
        inverse_temperature: float = 1.0,
        moments: bool = True,
        gains: bool = True,
        held: Evaluation | None = None,
        near: Evaluation | None = None,
    ) -> Evaluation:
        """The bound to optimise. `inverse_temperature` is the annealing factor.

        Without `moments`, the update that follows moves only the means. An evaluation of such an
        update is cheap if it is given the one before, whose variances have `held`. Without
        `gains`, the update leaves the dispersions as they are. Random intercepts are found sooner
        from those of an evaluation that is `near`.
        """
        real = np.float32 if float32 else np.float64
        request = self._request(
            real, self._rule, self._routing, moments, gains, inverse_temperature
        )
        if held:
            return self._run(posterior, request, held.variances, Arrays(branch.copy()), True)
        variances = self._variances(real, kept=self.period > 1)
        return self._run(posterior, request, variances, Arrays(branch.copy()), near=near)

    def evaluate_accurately(
        self, posterior: Posterior, branch: Floats = NOTHING, *, moments: bool = True
    ) -> Evaluation:
        """The bound to report."""
        rule = sigmoid.ACCURATE if self._rule == sigmoid.QUICK else self._rule
        request = self._request(np.float64, rule, self._routing, moments, gains=moments)
        return self._run(posterior, request, self._variances(np.float64), Arrays(branch.copy()))

    def evaluate_given(self, posterior: Posterior, branch: Floats) -> Evaluation:
        """The moments under a q(Z) that is held fixed. The bound is not computed."""
        request = self._request(np.float64, sigmoid.QUICK, routing.GIVEN, True)
        arrays = Arrays(np.array(branch, float, order="C"))
        now = self._run(posterior, request, self._variances(np.float64), arrays)
        return now._replace(bound=np.nan)

    def evaluate_roughly(self, posterior: Posterior, branch: Floats) -> Evaluation:
        """`evaluate_given`, enough for a start: in float32, and with no doubt about the weights."""
        if self.problem.data.groups is not None:  # their pass holds no variances
            return self.evaluate_given(posterior, branch)
        request = self._request(np.float32, sigmoid.QUICK, routing.GIVEN, True)
        arrays, variances = Arrays(np.array(branch, float, order="C")), self._variances(np.float32)
        variances.fill(0)
        return self._run(posterior, request, variances, arrays, held=True)._replace(bound=np.nan)

    def reach(self, posterior: Posterior, real: type = np.float64) -> Floats:
        """(nodes, rows): the probability that a row, given its target, passes through a node."""
        reached = np.zeros((2 * self.topology.gates + 1, len(self.rows.numbers)))
        request = self._request(real, sigmoid.QUICK, routing.JOINT, False)
        self._run(posterior, request, self._variances(real), Arrays(reached=reached))
        return reached

    def reaches(self, posterior: Posterior, real: type = np.float64) -> Iterator[Floats]:
        """`reach` for a few blocks of rows at a time, in bounded memory."""
        chunk = self.block_size * max(1, 2**20 // (self.block_size * self.topology.experts))
        if len(self.rows.numbers) <= chunk:
            yield self.reach(posterior, real)
            return
        for first in range(0, len(self.rows.numbers), chunk):
            rows = self.rows.take(slice(first, first + chunk))
            yield Objective(self.problem, self.topology, rows).reach(posterior, real)

    def branch_for(self, posterior: Posterior) -> Floats:
        """A q(Z) to go with a posterior that was fitted elsewhere. `tight` needs none."""
        if self._routing == routing.JOINT:
            return NOTHING
        return self.topology.branches(self.reach(posterior))

    def update(self, now: Evaluation, step: float = 1.0) -> Posterior:
        """Update every factor but q(Z). `step` is ρ, for the nodes that have no exact update."""
        return self.update_from(now, step, None)[0]

    def update_from(
        self, now: Evaluation, step: float, precisions: Precisions | None
    ) -> tuple[Posterior, Precisions]:
        """`update`, from other prior `precisions` than q's own; and those to try the next time."""
        posterior, sums, renewing = now.posterior, now.sums, len(now.sums.moments) > 0
        new: dict[str, Any] = {}
        proposals, plain = {}, Step(step, 1.0, math.inf)
        for name, prior, embedding, linear, quadratic in self.node_sets:
            old: Weights = getattr(posterior, name)
            used = precisions[name] if precisions else old.shape / old.rate
            gradients, moments = sums.gradients[linear], sums.moments[quadratic]
            noise, stride = NO_NOISE, plain
            if name == "experts" and posterior.noise is not None:
                noise, stride = now.noise, EXACT if renewing else stride
            elif name == "experts":
                damping = RELATIVE_DAMPING if self.kernel.relative else 1.0
                stride = Step(step, damping, self.kernel.longest_step)
            levels = now.levels if name == "experts" else None
            if name != "gates" and (levels or self._shared):
                coupled = CoupledStep(old, prior, embedding, noise, gradients, moments, levels)
                new[name], proposals[name] = coupled.take(used, stride)
                new |= coupled.precisions(new[name], sums, self.problem.priors.noise)
            else:
                fields, proposals[name] = natural_step(
                    old, prior, embedding, noise, used, gradients, moments, stride
                )
                new[name] = nodes = Weights(*fields)
                if len(noise) and renewing:
                    assert posterior.noise is not None
                    given = embedding, used, gradients, sums.counts, sums.statistics
                    found = update_noise(
                        posterior.noise, old.mean, nodes, self._noise_prior, *given
                    )
                    new["noise"] = Noise(*found)
            if name == "experts" and self.kernel.relative:
                _recentre(new[name], self.topology.experts)
        # A short step shortens no update of the noise, which a new dispersion may clash with.
        dispersion, free = posterior.dispersion, step > 0.5 or posterior.noise is None
        if dispersion is not None and sums.statistics.shape[1] > now.noise[0].size and free:
            dispersion = self._better_dispersion(dispersion, sums)
        return posterior._replace(dispersion=dispersion, **new), proposals

    def _better_dispersion(self, dispersion: Floats, sums: Sums) -> Floats:
        """Each expert moves to whichever neighbour on the grid gains more, if either gains."""
        down, up = sums.statistics[:, -2:].T
        moves = np.where(np.maximum(down, up) > 1e-3, np.sign(up - down), 0).astype(int)
        return self._grid.take(self._grid.searchsorted(dispersion) + moves, mode="clip")

    def forms(self, posterior: Posterior, held: bool = False) -> tuple[Forms, float]:
        """What a pass reads of the posterior, and its divergence from the prior."""
        last, columns = self.node_sets[-1], self._columns
        linear = np.zeros((last.linear.stop, columns))
        quadratic = np.zeros((0 if held else last.quadratic.stop, columns, columns))
        (noise, log_noise), places, divergence = self._no_noise, self._no_dispersion, 0.0
        if posterior.noise is not None:
            noise, log_noise, divergence = expect_noise(posterior.noise, self._noise_prior)
        if posterior.dispersion is not None:
            places = self._grid.searchsorted(posterior.dispersion)
            divergence += len(places) * math.log(len(self._grid))
        for name, prior, embedding, means, variances in self.node_sets:
            own_noise = noise if name == "experts" and noise.size else NO_NOISE
            nodes, out = getattr(posterior, name), (linear[means], quadratic[variances])
            divergence += write_forms(nodes, prior, embedding, own_noise, *out)
            if self._shared and name != "gates":
                divergence += copied_entropy(nodes, self._shared, self.topology.experts)
        return Forms(linear, quadratic, noise, log_noise, places), divergence

    def _request(
        self,
        real: type,
        rule: int,
        route: int,
        moments: bool,
        gains: bool = False,
        factor: float = 1.0,
    ) -> Request:
        kernel = compiled_kernel(self._family, self._precision(real))
        return Request(kernel, rule, route, float(factor), moments, moments and gains)

    def _precision(self, asked: type) -> type:
        return self._quick if asked is np.float32 else asked

    def _variances(self, real: type, kept: bool = False) -> Floats:
        real = self._precision(real)
        if kept:
            return self.row_pass.blank_variances(real, kept=True)
        if real not in self._spare_variances:
            self._spare_variances[real] = self.row_pass.blank_variances(real, kept=False)
        return self._spare_variances[real]

    def _run(
        self,
        posterior: Posterior,
        request: Request,
        variances: Floats,
        arrays: Arrays,
        held: bool = False,
        near: Evaluation | None = None,
    ) -> Evaluation:
        (forms, divergence), levels = self.forms(posterior, held), None
        if self.level_pass:
            prior = Intercepts.of(posterior, self._noise_prior)
            given = forms, request, variances, arrays, prior, near and near.levels
            sums, levels = self.level_pass.run(*given)
            divergence += prior.divergence
        else:
            sums = self.row_pass.run(forms, request, variances, arrays)
        bound = sums.bound + self.row_pass.constant - divergence
        return Evaluation(posterior, bound, sums, forms.noise, variances, arrays.branch, levels)


def _recentre(nodes: Weights, experts: int) -> None:
    """Add to all of an expert's outputs what the prior likes best. The rows cannot tell."""
    mean = nodes.mean.reshape(experts, -1, nodes.mean.shape[2])
    precisions = (nodes.shape / nodes.rate).reshape(mean.shape)
    mean -= (precisions * mean).sum(axis=1, keepdims=True) / precisions.sum(axis=1, keepdims=True)
