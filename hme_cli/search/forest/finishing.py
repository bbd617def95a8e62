"""What is done to a fitted member: its spread is set, its numbers shortened, its inputs widened."""

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Noise, Posterior, Weights
from hme_cli.model.schema import Schema

GRAIN = 0.4  # rounding adds about GRAIN² / 24 of a node's least variance to any row's
UNSEEN = 2.0**-20  # the standard deviation of a weight that is not there


def widened(posterior: Posterior, factor: float, *, classifies: bool) -> Posterior:
    """With the predictive spread multiplied by `factor`, or the classes' log-odds divided by it."""
    gates, experts, noise, blend = (
        posterior.gates,
        posterior.experts,
        posterior.noise,
        posterior.blend,
    )
    if classifies:
        experts = experts._replace(mean=experts.mean / factor, root=experts.root / factor)
        columns = np.repeat([1, 1 / factor], [gates.mean.size, experts.mean.size])
    elif noise:
        experts = experts._replace(root=factor * experts.root)
        noise = Noise(noise.shape, factor**2 * noise.rate)
        masses = posterior.masses.mean.size if posterior.masses else 0
        columns = np.repeat([factor, 1], [gates.mean.size + experts.mean.size, masses])
    else:
        return posterior
    blend = None if blend is None else blend * columns
    return posterior._replace(experts=experts, noise=noise, blend=blend)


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


def embedded(posterior: Posterior, narrow: Schema, wide: Schema) -> Posterior:
    """The same switching tree, with zero weights on the entries that only `wide` has."""

    def padded(weights: Weights, old: tuple[int, ...], new: tuple[int, ...]) -> Weights:
        if old == new:
            return weights
        (nodes, outputs, _), places = weights.mean.shape, np.searchsorted(new, old)
        joint = weights.root.shape[1] // len(old)
        mean, root = np.zeros((nodes, outputs, len(new))), UNSEEN * np.eye(joint * len(new))
        root, cells = np.tile(root, (nodes, 1, 1)), (len(new) * np.c_[:joint] + places).ravel()
        shape, rate = np.ones((nodes, len(new))), np.full((nodes, len(new)), UNSEEN**2)
        mean[..., places], root[:, cells[:, None], cells] = weights.mean, weights.root
        shape[:, places], rate[:, places] = weights.shape, weights.rate
        return Weights(mean, root, shape, rate)

    experts = narrow.expert_entries, wide.expert_entries
    return posterior._replace(
        gates=padded(posterior.gates, narrow.gate_entries, wide.gate_entries),
        experts=padded(posterior.experts, *experts),
        masses=posterior.masses and padded(posterior.masses, *experts),
    )


def _as_float32(numbers: Floats) -> Floats:
    return numbers.astype(np.float32).astype(float)
