"""Choosing warm starts: which fitted tree to begin from, and what to change in it."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hme_cli.model.topology import Topology
from hme_cli.search.ranking import Entry
from hme_cli.search.tasks import Graft

PRUNING_CHANCE = 0.2


class WarmStartIndex:
    """The architectures' best fits, indexed by the trees that one change makes of them."""

    def __init__(self, winners: Sequence[Entry]) -> None:
        """`winners` come best first, and so does each list here."""
        self._hosts: dict[tuple[Topology, ...], list[tuple[Entry, int]]] = defaultdict(list)
        self._larger: dict[Topology, list[tuple[Entry, int]]] = defaultdict(list)
        for entry in winners:
            topology = entry.outcome.topology
            for node, around in enumerate(topology.surroundings):
                self._hosts[around].append((entry, node))
                if node >= topology.gates > 0:
                    self._larger[_without_leaf(around)].append((entry, node))

    def __bool__(self) -> bool:
        return bool(self._hosts)

    def graft(self, topology: Topology, rng: np.random.Generator) -> Graft | None:
        """A way to make `topology` from the best fit that is one change away, if there is one.

        A random subtree is to be fitted afresh, in the tree itself or in any that differs only
        there: a smaller tree's leaf is split, a larger tree's branch cut back.
        """
        if topology in self._larger and rng.random() < PRUNING_CHANCE:
            return _pick(self._larger[topology], None, rng)
        subtrees, surroundings = topology.subtrees, topology.surroundings
        nodes = range(1, topology.gates) or range(topology.gates, len(subtrees))
        node = nodes[rng.integers(len(nodes))]
        if topology.experts < 3 or surroundings[node] not in self._hosts:
            return None
        return _pick(self._hosts[surroundings[node]], subtrees[node], rng)


def _pick(
    places: list[tuple[Entry, int]], subtree: Topology | None, rng: np.random.Generator
) -> Graft:
    """One of the places in the best fit."""
    entry = places[0][0]
    nodes = [node for other, node in places if other is entry]
    assert entry.outcome.fit
    node = int(rng.choice(nodes))
    return Graft(entry.task.key, entry.outcome.fit.posterior, node, subtree, entry.climb)


def _without_leaf(surroundings: tuple[Topology, ...]) -> Topology:
    tree = surroundings[-1]
    for sibling in reversed(surroundings[:-1]):
        tree = Topology.join(tree, sibling)
    return tree
