"""Which entries of x a blend's weights see, when there is no room for them all."""

import numpy as np

from hme_cli.inference.blend.design import Room
from hme_cli.inference.blend.network import Entries, Network, Point
from hme_cli.inference.blend.priors import Precisions
from hme_cli.model.arrays import Floats, Integers

TRIED_PRECISIONS = np.logspace(-1, 4, 11)
ADMITTED = 2  # entries of each kind, at one review
LEAST_GAIN = 1.0  # nats


def first_entries(
    allowed: Entries, room: Room, x: Floats, slopes: Floats, rng: np.random.Generator
) -> Entries:
    """Favour those that explain the `slopes` of a blank model, by a line or a parabola.

    Some room is left for entries that matter only together with others.
    """
    slopes = slopes - slopes.mean(1, keepdims=True)
    slopes = (slopes / np.sqrt((slopes**2).sum(1, keepdims=True) + 1e-300)).astype(x.dtype)
    lines, parabolas = (
        ((z @ slopes.T) ** 2).sum(1) / (z.var(1) + 1e-3) for z in (x, np.minimum(x**2, 9))
    )
    merits = np.maximum(lines, parabolas) + 1e-3

    def best(entries: Integers, most: int, start: int, luck: float) -> Integers:
        if len(entries) <= most:
            return entries
        draws = np.log(merits[entries[1:]]) + luck * rng.gumbel(size=len(entries) - 1)
        return np.sort([0, *entries[1:][np.argsort(-draws)[: start - 1]]])

    return Entries(
        best(allowed.gates, room.gates, room.gates - room.gates // 3, 1.0),
        best(allowed.own, room.own, room.own - room.own // 2, 1.0),
        best(allowed.shared, room.shared, room.shared, 0.0),
    )


def better_entries(
    network: Network,
    allowed: Entries,
    room: Room,
    point: Point,
    variances: Floats,
    precisions: Precisions,
) -> Entries:
    """Admit the entries that would raise the evidence most, in place of those that add least.

    `variances` are those of the weights. Newcomers' `precisions` are set.
    """
    weights, activity, terms, _ = point
    x, linear = network.x, network.linear
    slopes, curvatures = terms.slopes.astype(x.dtype), terms.curvatures.astype(x.dtype)
    # Tipping and Faul's quality and sparsity: a weight's slope and curvature, were it 0.
    qualities = network.spread_out(weights / variances)
    sparsities = network.spread_out(np.maximum(1 / variances - precisions.of(network), 0))

    def reviewed(kind: int, nodes: Integers, by_node: tuple[Floats, Floats]) -> Integers:
        seen, outside = network.entries[kind], np.setdiff1d(allowed[kind], network.entries[kind])
        qualities[np.ix_(nodes, outside)] = by_node[0] @ x[outside].T
        sparsities[np.ix_(nodes, outside)] = by_node[1] @ x[outside].T ** 2
        totals = TRIED_PRECISIONS[:, None, None] + sparsities[nodes]
        tried = qualities[nodes] ** 2 / totals + np.log(TRIED_PRECISIONS[:, None, None] / totals)
        gains, best = tried.sum(1).max(0) / 2, TRIED_PRECISIONS[tried.sum(1).argmax(0)]
        gains[outside] -= LEAST_GAIN
        new = outside[np.argsort(-gains[outside])[:ADMITTED]]
        new = new[gains[new] > 0]
        for each in np.unique(precisions.kind[nodes]):
            precisions.values[each, new] = best[new]
        rivals = np.concatenate([seen[1:], new])
        return np.sort([0, *rivals[np.argsort(-gains[rivals])[: room[kind] - 1]]])

    entries, grove = network.entries, network.grove
    if grove.gates and len(entries.gates) < len(allowed.gates):
        by_gate = (
            np.einsum("kgn,kn->gn", activity.by_gate, slopes),
            np.einsum("kgn,kn->gn", activity.by_gate**2, curvatures),
        )
        entries = entries._replace(gates=reviewed(0, np.arange(grove.gates), by_gate))
    if grove.gates and len(entries.own) < len(allowed.own) and room.own > 1:
        firsts = grove.gates + (grove.experts + 1) * np.arange(linear)
        by_expert = (
            (slopes[:linear, None] * activity.reach).reshape(-1, x.shape[1]),
            (curvatures[:linear, None] * activity.reach**2).reshape(-1, x.shape[1]),
        )
        nodes = (firsts[:, None] + np.arange(grove.experts)).ravel()
        entries = entries._replace(own=reviewed(1, nodes, by_expert))
    return entries
