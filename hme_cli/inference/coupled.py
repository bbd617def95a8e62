"""The update of experts that shared weights or random intercepts join together.

It is the step of `compiled.nodes`, on a precision matrix in the shape of an arrow. Each expert's
own weights are eliminated, the shared ones take their step, and the own ones follow.
"""

from typing import Any

import numpy as np

from hme_cli.inference.compiled.embedding import Embedding
from hme_cli.inference.compiled.nodes import Step, natural_step
from hme_cli.inference.compiled.priors import Prior
from hme_cli.inference.compiled.row_pass import Sums
from hme_cli.inference.intercepts import LevelSums
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Noise, Weights
from hme_cli.model.priors import Gamma
from hme_cli.model.shared import covariances, positions, stacked, with_moments


class CoupledStep:
    """The arguments are those of `natural_step`. To the weights, a level is one more row, at k."""

    def __init__(
        self,
        nodes: Weights,
        prior: Prior,
        embedding: Embedding,
        noise: Floats,
        gradients: Floats,
        moments: Floats,
        levels: LevelSums | None,
    ) -> None:
        self._old, self._levels = nodes, levels
        self._given, self._noise = (prior, embedding, noise), noise
        self._gradients = _extracted(embedding, gradients).reshape(nodes.mean.shape)
        self._moments = _extracted(embedding, _extracted(embedding, moments).mT)
        self._columns = gradients.shape[1]
        if levels:
            m, k, _ = levels.state
            k = k.take(embedding.places, axis=2)
            leaning = levels.owned * k
            self._level_gradients, self._level_moments = m.mT @ leaning, k.mT @ leaning

    def take(self, precisions: Floats, step: Step) -> tuple[Weights, Floats]:
        """The new q(w) and q(α), and MacKay's proposal."""
        old, copies = self._old, self._given[0].copies
        (count, _, entries), size = old.mean.shape, old.root.shape[1]
        gradients = self._gradients - precisions[:, None] * old.mean
        matrices = self._moments
        if len(self._noise):
            matrices = self._noise[:, :, None, :, None] * matrices[:, None, :, None]
        priors = np.tile(precisions, size // entries)[..., None] * np.eye(size)
        matrices = matrices.reshape(count, size, size) + priors
        if self._levels:
            gradients += self._levels.precision * self._level_gradients
            matrices += self._levels.precision * self._level_moments

        experts = max(int(copies.max()), 1)
        shape = experts, -1, size, size
        matrices, priors, pulls = (
            matrices.reshape(shape),
            priors.reshape(shape),
            stacked(gradients, old, experts),
        )
        covariance, mean = _inverse(matrices), stacked(old.mean, old, experts)
        moves, furthest = covariance @ pulls, step.longest**2 * matrices[..., :1, :1]
        if len(u := positions(old, np.flatnonzero(copies))):
            # What each expert says of u includes the prior, which must count once.
            surplus = (experts - 1) * priors[0][:, u[:, None], u]
            own = covariance[..., u[:, None], u]
            inverses = _inverse(own)
            gains = covariance[..., u] @ inverses
            pull = (inverses @ moves[:, :, u]).sum(axis=0) + surplus @ mean[0][:, u]
            common = _inverse(inverses.sum(axis=0) - surplus)
            move = _shortened(common @ pull, pull, furthest.sum(axis=0))
            moves = _shortened(moves - gains @ moves[:, :, u], pulls, furthest) + gains @ move
            moves[:, :, u] = move
            covariance += gains @ (common - own) @ gains.mT
        else:
            moves = _shortened(moves, pulls, furthest)
        if step.length < 1:
            covariance += (1 - step.length) * (covariances(old, experts) - covariance)
        new = with_moments(old, mean + step.length * step.damping * moves, covariance)
        # A step of no length leaves only q(α) to be updated.
        nothing = np.zeros((new.mean[..., 0].size, self._columns)), np.empty((0, 1, 1))
        fields, proposal = natural_step(
            new, *self._given, precisions, *nothing, Step(0.0, 0.0, 0.0)
        )
        return Weights(*fields), proposal

    def precisions(self, new: Weights, sums: Sums, prior: Gamma) -> dict[str, Any]:
        """The exact q(Λ) and the intercepts' q(α) at the `new` weights, if the nodes have them."""
        found: dict[str, Any] = {}
        if len(self._noise):
            joint = self._noise.shape[1]
            gradients = self._gradients.reshape(len(new.mean), -1, joint, new.mean.shape[2])
            gradients = _inverse(self._noise)[:, None] @ gradients
            errors = sums.statistics[:, : joint**2].reshape(-1, joint, joint)
            errors = errors + self._change(new, gradients, self._moments)
            shape = prior.a + (joint - 1 + gradients.shape[1] * sums.counts) / 2
            diagonal = np.arange(joint)  # rounding can take it below 0
            errors[:, diagonal, diagonal] = np.abs(errors[:, diagonal, diagonal]) + 2 * prior.b
            found["noise"] = Noise(shape, errors / 2)
        if self._levels:
            (m, _, v), owned = self._levels.state, self._levels.owned
            change = self._change(new, self._level_gradients[:, :, None], self._level_moments)
            squares = abs((owned * (m**2 + v)).sum() + change.sum())
            found["intercepts"] = (
                np.array(prior) + np.array([m.shape[2] * owned.sum(), squares]) / 2
            )
        return found

    def _change(self, new: Weights, gradients: Floats, moments: Floats) -> Floats:
        """What errors e = t − wᵀx add to Σ ⟨e eᵀ⟩ at the `new` q(w), given Σ e x and Σ x xᵀ."""
        count, groups, joint, entries = gradients.shape
        moves = (new.mean - self._old.mean).reshape(gradients.shape)
        cross = ((moves @ moments[:, None] / 2 - gradients) @ moves.mT).sum(axis=1)
        spread = (new.root.mT @ new.root).reshape(count, joint, entries, joint, entries)
        return np.asarray(cross + cross.mT + groups * np.einsum("naibj,nij->nab", spread, moments))


def _extracted(embedding: Embedding, values: Floats) -> Floats:
    """From a pass's columns to the nodes' entries, along the last axis."""
    found, first = values[..., embedding.places], values.shape[-1] - len(embedding.centres)
    if len(coded := np.flatnonzero(embedding.places >= first)):
        levels = embedding.places[coded] - first
        present = values[..., :1] - values[..., embedding.missing[levels]]
        found[..., coded] -= embedding.centres[levels] * present
    return found * embedding.factors


def _shortened(moves: Floats, pulls: Floats, furthest: Floats) -> Floats:
    distances = np.maximum((moves * pulls).sum(axis=-2, keepdims=True), 1e-300)
    return np.asarray(moves * np.sqrt(np.minimum(furthest, distances) / distances))


def _inverse(matrices: Floats) -> Floats:
    """Symmetric to the last digit. One that has none gives NaN, which the bound then shows."""
    try:
        inverses = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.full(matrices.shape, np.nan)
    return (inverses + inverses.mT) / 2
