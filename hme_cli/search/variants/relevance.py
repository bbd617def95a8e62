"""How much of the evidence a fit owes to each column, read from its posterior."""

from collections.abc import Mapping, Sequence

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Weights


def relevance(nodes: Sequence[Weights], columns: Mapping[str, list[int]]) -> dict[str, float]:
    """In nats: what is lost by holding a column's weights, at these positions, to zero.

    That is ln p(w = 0) − ln q(w = 0), the Savage–Dickey ratio. The least missed column goes first,
    and q is conditioned on that before the next is judged, so that of two copies one is kept. No
    column counts for less than one that went before it.
    """
    means, covariances, log_precisions = map(np.concatenate, zip(*map(_flat, nodes), strict=True))

    def loss(places: list[int]) -> float:
        mean, covariance = means[:, places, None], covariances[:, places][:, :, places]
        distance = (mean * np.linalg.solve(covariance, mean)).sum()
        volume = np.linalg.slogdet(covariance)[1].sum() + log_precisions[:, places].sum()
        return float(distance + volume) / 2

    losses, found, level = {name: loss(places) for name, places in columns.items()}, {}, -np.inf
    while losses:
        name = min(losses, key=losses.__getitem__)
        losses[name] = loss(columns[name])  # the others are brought up to date when they come first
        if losses[name] > min(losses.values()):
            continue
        found[name] = level = max(level, losses.pop(name))
        across = covariances[:, columns[name]]
        gains = np.linalg.solve(across[:, :, columns[name]], across).transpose(0, 2, 1)
        means -= (gains @ means[:, columns[name], None])[..., 0]
        covariances -= gains @ across
    return found


def _flat(weights: Weights) -> tuple[Floats, Floats, Floats]:
    """For each output of each node: the mean, the covariance and the log prior precisions."""
    nodes, outputs, entries = weights.mean.shape
    joint = weights.root.shape[1] // entries
    whole = (weights.root.transpose(0, 2, 1) @ weights.root).reshape(nodes, *(joint, entries) * 2)
    blocks = np.einsum("njajb->njab", whole)
    return (
        weights.mean.reshape(-1, entries),
        np.repeat(blocks, outputs // joint, axis=1).reshape(-1, entries, entries),
        np.repeat(np.log(weights.shape / weights.rate), outputs, axis=0),
    )
