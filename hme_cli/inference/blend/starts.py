"""The random gates from which a blend begins. Its experts begin at 0."""

import numpy as np

from hme_cli.model.arrays import Floats
from hme_cli.model.topology import Topology


def oblique_gates(topology: Topology, x: Floats, rng: np.random.Generator) -> Floats:
    """Gentle slopes in any direction, which suit a smooth function. `x` is (entries, rows)."""
    return rng.standard_normal((topology.gates, len(x))) / np.sqrt(len(x))


def axis_gates(topology: Topology, x: Floats, slope: float, rng: np.random.Generator) -> Floats:
    """Each gate cuts its rows along one input, as in an extremely randomised tree."""
    gates = 0.1 * oblique_gates(topology, x, rng)
    everyone = np.arange(x.shape[1])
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
