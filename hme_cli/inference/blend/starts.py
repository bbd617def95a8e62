"""The random gates from which a blend begins. Its experts begin at 0."""

import numpy as np

from hme_cli.inference.blend.grove import Grove
from hme_cli.model.arrays import Floats
from hme_cli.model.topology import Topology

CUTS = 8  # that a grown gate chooses among
RATE = 0.3  # the part of what a cut explains that later cuts need not
RIDGE = 0.02


def random_gates(topology: Topology, x: Floats, slope: float, rng: np.random.Generator) -> Floats:
    """Each gate cuts its rows along one input, as in an extremely randomised tree. With no `slope`,
    they are gentle and in any direction, which suits a smooth function. `x` is (entries, rows).
    """
    gates = rng.standard_normal((topology.gates, len(x))) / np.sqrt(len(x))
    if not slope:
        return gates
    gates, everyone = 0.1 * gates, np.arange(x.shape[1])
    members = {0: everyone}
    for gate, (left, right) in enumerate(topology.children if len(x) > 1 else ()):
        here = members.pop(gate)
        here = here if len(here) > 3 else everyone
        spreads = np.minimum(x[1:, here].std(1, dtype=float), 1) + 1e-6
        entry = 1 + rng.choice(len(spreads), p=spreads / spreads.sum())
        values = x[entry, here]
        cut = (rng.choice(values, 2).mean() + values.mean()) / 2
        gates[gate, [0, entry]] = -slope * cut, slope
        members[left], members[right] = here[values > cut], here[values <= cut]
    return gates


def unexplained(slopes: Floats, x: Floats, weights: Floats) -> Floats:
    """(channels, rows): what a linear fit leaves of a blank model's slopes, once standardised."""
    shares, pulls = weights / weights.sum(), slopes / weights
    pulls -= (pulls @ shares)[:, None]
    pulls /= np.sqrt(pulls**2 @ shares)[:, None] + 1e-9
    weighted = x * shares
    return (
        pulls - np.linalg.solve(weighted @ x.T + RIDGE * np.eye(len(x)), weighted @ pulls.T).T @ x
    )


def grown_gates(
    grove: Grove, x: Floats, errors: Floats, weights: Floats, slope: float, rng: np.random.Generator
) -> Floats:
    """Each is the best of a few random cuts at explaining the `errors` that earlier gates left, as
    in boosting. Its `slope` is per deviation of its own rows, so it is steep where they are dense.
    """
    gates, everyone = np.zeros((grove.tree.gates, grove.trees, len(x))), np.arange(x.shape[1])
    errors, weights = errors.copy(), weights / weights.mean()
    for tree in range(grove.trees if len(x) > 1 else 0):
        members = {0: everyone}
        for gate, (left, right) in enumerate(grove.tree.children.tolist()):
            here = members.pop(gate)
            here = here if len(here) > 3 else everyone
            entries, own = rng.integers(1, len(x), CUTS), weights[here]
            values = x[entries[:, None], here]
            picks = np.take_along_axis(values, rng.integers(len(here), size=(CUTS, 2)), 1)
            cuts = 0.9 * picks.mean(1) + 0.1 * values.mean(1)
            offsets = values - cuts[:, None]
            slopes = slope / np.maximum(np.abs(offsets).mean(1) + 0.02, 0.3 * values.std(1))
            sides = np.tanh(offsets * slopes[:, None] / 2)
            sides -= (sides @ own / own.sum())[:, None]
            pulls, sizes = (sides * own) @ errors[:, here].T, sides**2 @ own + 1
            best = ((pulls**2).sum(1) / sizes).argmax()
            errors[:, here] -= RATE * np.outer(pulls[best] / sizes[best], sides[best])
            gates[gate, tree, [0, entries[best]]] = -slopes[best] * cuts[best], slopes[best]
            members[left], members[right] = here[offsets[best] > 0], here[offsets[best] <= 0]
    return gates.reshape(-1, len(x))
