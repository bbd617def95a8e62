"""Random intercepts: each group adds a level b ~ N(0, 1/α) to the outputs of its expert.

A level is hidden, like the group's route, and is fitted within a pass. It leans on the weights:

    q(b | w, expert) = N(m − kᵀ(w − w̄), v)

A row's output then has the mean w̄ᵀx + m and the variance (x − k)ᵀΣ(x − k) + v. With h the rows'
curvatures, the best are v = 1 / (α + Σ h) and k = v Σ h x. For a Gaussian expert that is exact.
Arrays are (the experts' nodes, groups, ...).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hme_cli.inference.compiled.nodes import Step
from hme_cli.inference.compiled.noise import expect_noise
from hme_cli.inference.compiled.priors import Prior
from hme_cli.inference.compiled.row_pass import Forms, Request, Sums
from hme_cli.inference.passes import Arrays, GroupPass
from hme_cli.inference.problem import Problem
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Levels, Noise, Posterior

MOST_STEPS = 40
# Nats that the mean level may leave ungained. What is left near a fit is gained in its next pass.
SLACK, SLACK_IF_NEAR = 1e-7, 1e-3


class Intercepts(NamedTuple):
    """What a pass reads of q(α), and its divergence from the prior."""

    precision: float
    log_precision: float
    divergence: float

    @staticmethod
    def of(posterior: Posterior, prior: Prior) -> Intercepts:
        assert posterior.intercepts is not None
        shape, rate = posterior.intercepts
        gamma = Noise(np.full(1, shape), np.full((1, 1, 1), rate))
        precision, log_precision, divergence = expect_noise(gamma, prior)
        return Intercepts(precision.item(), log_precision.item(), divergence)


class State(NamedTuple):
    """q(b | w, expert)."""

    m: Floats  # (nodes, groups, outputs)
    k: Floats  # (nodes, groups, columns)
    v: Floats  # (nodes, groups, 1)


class Found(NamedTuple):
    """What the rows say at a `State`."""

    scores: Floats  # (nodes, groups, 1): the expert's ℓ, less the levels' divergence
    slopes: Floats  # like m: Σ ∂ℓ/∂μ
    pulls: Floats  # like k: Σ h x


class LevelSums(NamedTuple):
    """The levels at one posterior. The pass's own sums are then those of x − k."""

    state: State
    goal: State  # Newton's next
    owned: Floats  # (nodes, groups, 1): r, times the group's weight
    precision: float
    weights: Floats  # w̄, (nodes, outputs, columns)
    covariances: Floats  # Σ, (nodes, columns, columns)


class LevelPass:
    def __init__(self, problem: Problem, groups: GroupPass, stride: Step) -> None:
        self._groups, self._stride, self._problem = groups, stride, problem
        plan, positions = groups.plan, groups.positions
        self._x = problem.data.x.take(groups.members, axis=0).take(plan.dense, axis=1)
        (rows, columns), self._count = self._x.shape, len(plan.numbers)
        # Each row's x, in the columns of its group.
        places = (columns * positions[:, None] + np.arange(columns)).ravel()
        parts = self._x.ravel(), places, columns * np.arange(rows + 1)
        self._placed = sparse.csr_array(parts, (rows, columns * self._count))
        self._gathered = self._placed.T
        self._each, self._outputs = (
            problem.family.nodes(problem.schema),
            len(problem.schema.targets),
        )

    def run(
        self,
        forms: Forms,
        request: Request,
        variances: Floats,
        arrays: Arrays,
        prior: Intercepts,
        near: LevelSums | None,
    ) -> tuple[Sums, LevelSums]:
        nodes, outputs = len(forms.noise) * self._each, self._outputs
        # The pass's curvatures are in units of τ, and its variances of τ over all the outputs.
        noise = forms.noise if forms.noise.size else np.ones((nodes, 1, 1))
        weights = forms.linear[-nodes * outputs :].reshape(nodes, outputs, -1)
        covariances = forms.quadratic[-nodes:] / (outputs * noise)

        def found_at(state: State) -> tuple[Found, Floats]:
            leaning = state.k @ covariances
            spreads = np.einsum("ngp,ngp->ng", leaning, state.k)[..., None] + state.v
            shifts = self._shifts(state.m, outputs * noise * leaning, outputs * noise * spreads)
            given = Arrays(shifts=shifts, derivatives=np.empty_like(shifts))
            scores = self._groups.score(forms, request, variances.dtype.type, given)
            squares = (state.m**2).sum(axis=2, keepdims=True) + outputs * spreads
            lost = prior.precision * squares - outputs * (1 + prior.log_precision + np.log(state.v))
            scores -= lost.reshape(len(scores), self._each, -1).sum(axis=1) / 2
            slopes, pulls = self._totals(given.derivatives, nodes)
            return Found(
                scores.repeat(self._each, axis=0)[..., None], slopes, noise * pulls
            ), shifts

        if near:
            state = near.goal._replace(m=near.goal.m - near.goal.k @ (weights - near.weights).mT)
        else:
            blank = np.zeros((nodes, self._count, 1))
            k = np.zeros((nodes, self._count, weights.shape[2]))
            k[..., 0] = 1  # so the first slopes are free of the doubt about the bias
            state = State(blank.repeat(outputs, axis=2), k, blank + min(1 / prior.precision, 0.01))
        enough = nodes * self._count * (SLACK_IF_NEAR if near else SLACK)
        with np.errstate(all="ignore"):  # a failure reaches the bound as NaN
            (found, shifts), lengths = found_at(state), np.ones((nodes, self._count, 1))
            for _ in range(MOST_STEPS):
                goal, gains = self._newton(state, found, prior.precision, lengths)
                if not gains.sum() > enough:
                    break
                tried, shifts = found_at(goal)
                if (rose := tried.scores >= found.scores - SLACK).all():
                    state, found = goal, tried
                else:
                    state = State(
                        *(np.where(rose, *pair) for pair in zip(goal, state, strict=True))
                    )
                    (found, shifts), lengths = found_at(state), np.where(rose, lengths, lengths / 4)

        scores = np.ascontiguousarray(found.scores[:: self._each, :, 0])
        given = arrays._replace(scores=scores, shifts=shifts)
        sums, shares = self._groups.route(forms, request, variances, given)
        owned = shares * (request.inverse_temperature * self._groups.plan.weights)
        owned = owned.repeat(self._each, axis=0)[..., None]
        if not len(arrays.reached):
            _centre(sums, state, found.slopes, found.pulls / noise, owned, bool(forms.noise.size))
        return sums, LevelSums(state, goal, owned, prior.precision, weights, covariances)

    def summary(self, levels: LevelSums) -> Levels:
        """For predictions, with each variance as it is at the group's mean inputs."""
        (m, k, v), plan = levels.state, self._groups.plan
        means = plan.x[plan.numbers][:, plan.dense]
        variances = np.einsum("ngp,ngp->ng", (k - 2 * means) @ levels.covariances, k) + v[..., 0]
        # The part of each level that its rows fix. The noise takes the rest of their freedom.
        fixed, owned = 1 - levels.precision * v, levels.owned
        information = float((owned * fixed**2).sum())
        if self._problem.family.has_noise:
            free = self._groups.total_weight + (owned * fixed * (fixed - 2)).sum()
            information -= float((owned * fixed * (1 - fixed)).sum() ** 2 / max(free, 1e-12))
        # Half the digits, and none for an expert that is not the group's, keep the file small.
        kept = owned[..., 0] > 1e-12
        parts = (kept[..., None] * m).swapaxes(0, 1), (kept * variances).T
        rounded = (np.ascontiguousarray(part, np.float32).astype(float) for part in parts)
        return Levels(next(rounded), next(rounded), self._outputs * max(information, 0) / 2)

    def _shifts(self, m: Floats, leaning: Floats, spreads: Floats) -> Floats:
        """Of the rows' μ, and of their s²: kᵀΣk + v − 2 xᵀΣk. Overwrites `leaning`, Σk."""
        nodes, groups, outputs = m.shape
        shifts = np.empty((nodes * (outputs + 1), len(self._x)))
        m.mT.reshape(-1, groups).take(self._groups.positions, 1, shifts[:-nodes], "clip")
        leaning *= -2
        leaning[..., :1] += spreads  # the first column of x is 1
        for line, own in zip(shifts[-nodes:], leaning, strict=True):
            line[:] = self._placed @ own.ravel()
        return shifts

    def _totals(self, derivatives: Floats, nodes: int) -> tuple[Floats, Floats]:
        slopes = self._groups.by_group(derivatives[:-nodes]).reshape(nodes, -1, self._count).mT
        pulls = [self._gathered @ (self._groups.within * line) for line in derivatives[-nodes:]]
        return slopes, np.reshape(pulls, (nodes, self._count, -1))

    def _newton(
        self, state: State, found: Found, precision: float, lengths: Floats
    ) -> tuple[State, Floats]:
        """That share of the way to where the rows point, and about what each level would gain."""
        v = 1 / (found.pulls[..., :1] + precision)
        slopes, longest = found.slopes - precision * state.m, self._stride.longest
        moves = (self._stride.damping * v * slopes).clip(-longest, longest)
        gains = (moves * slopes).sum(axis=2, keepdims=True) / 2 + np.log(v / state.v) ** 2 / 4
        goal = State(state.m + moves, v * found.pulls, v)
        if lengths.min() < 1:
            goal = State(*(a + lengths * (b - a) for a, b in zip(state, goal, strict=True)))
        return goal, lengths * gains


def _centre(
    sums: Sums, state: State, slopes: Floats, pulls: Floats, owned: Floats, noisy: bool
) -> None:
    """Turn the sums over x into those over x − k, and add v to the squared errors."""
    nodes, _, outputs = slopes.shape
    leaning, sizes = owned * state.k, pulls[..., :1]
    sums.gradients[-nodes * outputs :] -= (slopes.mT @ leaning).reshape(nodes * outputs, -1)
    if len(sums.moments):
        cross = leaning.mT @ (pulls - sizes * state.k / 2)
        sums.moments[-nodes:] -= cross + cross.mT
    if noisy:
        sums.statistics[:, 0] += outputs * (owned * sizes * state.v).sum(axis=(1, 2))
