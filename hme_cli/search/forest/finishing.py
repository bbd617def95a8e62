"""What is done to a fitted member: its spread is set, its numbers shortened, its inputs widened."""

from collections.abc import Mapping

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Noise, Posterior, Weights
from hme_cli.model.schema import Schema

GRAIN = 0.4  # rounding adds about GRAIN² / 24 of a node's least variance to any row's
UNSEEN = 2.0**-20  # the standard deviation of a weight that is not there


def widened(posterior: Posterior, factor: float, *, classifies: bool) -> Posterior:
    """With every weight's doubt and the noise times `factor`, and classes' log-odds divided by it.

    Where classes part cleanly, it is the doubt and not the log-odds that keeps a tree unsure.
    """

    def doubted(weights: Weights) -> Weights:
        return weights._replace(root=factor * weights.root)

    experts, noise = doubted(posterior.experts), posterior.noise
    return posterior._replace(
        gates=doubted(posterior.gates),
        experts=experts._replace(mean=experts.mean / factor) if classifies else experts,
        masses=posterior.masses and doubted(posterior.masses),
        noise=noise and Noise(noise.shape, factor**2 * noise.rate),
        blend=None if posterior.blend is None else factor * posterior.blend,
    )


def shortened(posterior: Posterior, schema: Schema, x: Floats) -> Posterior:
    """With covariances that compress well, and predict much the same for rows like `x`."""

    def rounded(weights: Weights, entries: tuple[int, ...]) -> Weights:
        nodes, side, _ = weights.root.shape
        by_output = weights.root.reshape(nodes, side * side // len(entries), len(entries))
        least = ((by_output @ x[:, entries].T) ** 2).sum(1).min(1) * len(entries) / side
        steps = 2 ** np.floor(np.log2(GRAIN * np.sqrt(least) / side))[:, None, None]
        root = np.round(weights.root / steps) * steps + 0.0  # which turns −0 into 0
        diagonal = np.arange(side)
        root[:, diagonal, diagonal] = np.maximum(root[:, diagonal, diagonal], steps[:, 0])
        return weights._replace(root=_as_float32(root))

    return posterior._replace(
        gates=rounded(posterior.gates, schema.gate_entries),
        experts=rounded(posterior.experts, schema.expert_entries),
        masses=posterior.masses and rounded(posterior.masses, schema.expert_entries),
        blend=None if posterior.blend is None else _as_float32(posterior.blend),
    )


def embedded(
    posterior: Posterior, narrow: Schema, wide: Schema, scores: Mapping[int, Floats] | None = None
) -> Posterior:
    """The same tree, with weights on the entries of `wide`. It was fitted to those of `narrow`, but
    with `scores` in the place of some. A score has no weight on a later entry, so that the roots
    stay triangular.
    """

    def mapping_of(old: tuple[int, ...], new: tuple[int, ...]) -> Floats:
        mapping = 1.0 * np.equal.outer(old, new)
        for entry, score in (scores or {}).items():
            mapping[np.equal(old, entry)] = score[list(new)]
        return mapping

    def moved(weights: Weights, old: tuple[int, ...], new: tuple[int, ...]) -> Weights:
        (nodes, _, entries), places = weights.mean.shape, np.searchsorted(new, old)
        joint, mapping = weights.root.shape[1] // entries, mapping_of(old, new)
        root = np.tile(UNSEEN * np.eye(joint * len(new)), (nodes, 1, 1))
        cells = (len(new) * np.c_[:joint] + places).ravel()
        root[:, cells] = weights.root @ np.kron(np.eye(joint), mapping)
        shape = np.maximum(weights.shape @ (mapping != 0), ~mapping.any(0))
        rate = np.maximum(weights.rate @ mapping**2, UNSEEN**2)
        return Weights(weights.mean @ mapping, root, shape, rate)

    gates = narrow.gate_entries, wide.gate_entries
    experts = narrow.expert_entries, wide.expert_entries
    if not scores and all(old == new for old, new in (gates, experts)):
        return posterior
    if (blend := posterior.blend) is not None:
        parts = np.split(blend, [posterior.gates.mean.size], axis=1)
        parts = [
            (part.reshape(-1, len(old)) @ mapping_of(old, new)).reshape(len(blend), -1)
            for part, (old, new) in zip(parts, (gates, experts), strict=True)
        ]
        blend = np.hstack(parts)
    return posterior._replace(
        gates=moved(posterior.gates, *gates),
        experts=moved(posterior.experts, *experts),
        masses=posterior.masses and moved(posterior.masses, *experts),
        blend=blend,
    )


def _as_float32(numbers: Floats) -> Floats:
    return numbers.astype(np.float32).astype(float)
