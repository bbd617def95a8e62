"""The shape of a tree, spelt `E` for an expert and `(AB)` for a gate over subtrees A and B."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import accumulate

import numpy as np

from hme_cli.errors import InputError
from hme_cli.limits import MAX_EXPERTS
from hme_cli.model.arrays import Floats, Integers


@dataclass(frozen=True)
class Topology:
    """A binary tree up to mirror images: each gate's smaller subtree is on its left.

    Nodes are numbered with the gates first, in preorder, then the experts from left to right.
    `parse` and `join` give the canonical spelling; the constructor trusts its argument.
    """

    spelling: str

    @staticmethod
    def parse(text: str) -> Topology:
        if text.count("E") > MAX_EXPERTS:
            raise InputError(f"A topology may have at most {MAX_EXPERTS} experts.")
        open_gates: list[list[Topology]] = [[]]
        for symbol in text.strip():
            if symbol == "(":
                open_gates.append([])
            elif symbol == "E":
                open_gates[-1].append(EXPERT)
            elif symbol == ")" and len(open_gates) > 1 and len(open_gates[-1]) == 2:
                subtrees = open_gates.pop()
                open_gates[-1].append(Topology.join(*subtrees))
            else:
                break
        else:
            if len(open_gates) == 1 and len(open_gates[0]) == 1:
                return open_gates[0][0]
        raise InputError(
            f"{text[:80]!r} is not a topology. Write E for an expert and (AB) for a gate "
            "over two subtrees, as in (E(EE))."
        )

    @staticmethod
    def join(one: Topology, other: Topology) -> Topology:
        left, right = sorted((one, other))
        return Topology(f"({left}{right})")

    @staticmethod
    @cache
    def balanced(leaves: int) -> Topology:
        if leaves == 1:
            return EXPERT
        return Topology.join(Topology.balanced(leaves // 2), Topology.balanced((leaves + 1) // 2))

    @staticmethod
    def random(leaves: int, rng: np.random.Generator) -> Topology:
        """A tree that tends to be balanced."""
        if leaves == 1:
            return EXPERT
        left = 1 + int(rng.binomial(leaves - 2, 0.5))
        return Topology.join(Topology.random(left, rng), Topology.random(leaves - left, rng))

    def __str__(self) -> str:
        return self.spelling

    def __lt__(self, other: Topology) -> bool:
        return (self.experts, self.spelling) < (other.experts, other.spelling)

    @property
    def experts(self) -> int:
        return (len(self.spelling) + 2) // 3

    @property
    def gates(self) -> int:
        return self.experts - 1

    @property
    def depth(self) -> int:
        return max(accumulate((symbol == "(") - (symbol == ")") for symbol in self.spelling))

    @property
    def children(self) -> Integers:
        """(gates, 2): the node numbers of each gate's left and right child."""
        return _structure(self.spelling)[0]

    @property
    def sides(self) -> Integers:
        """(gates, experts): +1 for an expert in the gate's left subtree, −1 in its right, or 0."""
        return _structure(self.spelling)[1]

    def branches(self, reach: Floats) -> Floats:
        """From the chance of reaching each node, each gate's chance of sending a row left."""
        left, right = reach[self.children.T] + 1e-100
        return left / (left + right)

    @property
    def subtrees(self) -> tuple[Topology, ...]:
        """The tree below each node."""
        below = [EXPERT] * (self.gates + self.experts)
        for gate, (left, right) in reversed(list(enumerate(self.children))):
            below[gate] = Topology(f"({below[left]}{below[right]})")
        return tuple(below)

    @property
    def surroundings(self) -> tuple[tuple[Topology, ...], ...]:
        """For each node, the subtrees that branch off on the way down to it from the root.

        Two trees differ only below two of their nodes if those have the same surroundings.
        """
        below, around = self.subtrees, {0: tuple[Topology, ...]()}
        for gate, (left, right) in enumerate(self.children):
            around[left] = (*around[gate], below[right])
            around[right] = (*around[gate], below[left])
        return tuple(around[node] for node in range(len(below)))


EXPERT = Topology("E")


@lru_cache(maxsize=512)
def _structure(spelling: str) -> tuple[Integers, Integers]:
    gates = spelling.count("(")
    children = np.zeros((gates, 2), np.int64)
    sides = np.zeros((gates, gates + 1), np.int8)
    open_gates: list[int] = []
    finished: list[tuple[int, int]] = []  # subtrees that await a parent: (node, first expert)
    next_gate = next_expert = 0
    for symbol in spelling:
        if symbol == "(":
            open_gates.append(next_gate)
            next_gate += 1
        elif symbol == "E":
            finished.append((gates + next_expert, next_expert))
            next_expert += 1
        else:
            gate = open_gates.pop()
            (right, middle), (left, first) = finished.pop(), finished.pop()
            children[gate] = left, right
            sides[gate, first:middle] = 1
            sides[gate, middle:next_expert] = -1
            finished.append((gate, first))
    children.flags.writeable = sides.flags.writeable = False
    return children, sides
