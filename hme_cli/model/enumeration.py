"""Counting and listing the trees within limits on depth and size, mirror images taken as one."""

from functools import cache
from itertools import combinations_with_replacement, product
from operator import mul

from hme_cli.errors import InputError
from hme_cli.limits import MAX_EXPERTS, MAX_TOPOLOGIES
from hme_cli.model.topology import EXPERT, Topology


def count_topologies(max_depth: int | None, min_experts: int, max_experts: int | None) -> int:
    """How many trees lie within the limits. None has more than MAX_EXPERTS experts.

    With c_n trees of n experts within one depth, the next depth allows (Σ_k c_k c_{n−k} + c_{n/2})
    / 2 unordered pairs of them, where the last term is for even n only.
    """
    deepest, largest = _tightened(max_depth, max_experts)
    counts = [0, 1] + [0] * (largest - 1)
    for depth in range(1, deepest + 1):
        # Smaller trees were all counted at a lesser depth. Larger ones do not exist, or leave too
        # few experts for the levels still to come.
        for size in range(min(2**depth, largest - (deepest - depth)), depth, -1):
            unequal = sum(map(mul, counts[1 : (size + 1) // 2], counts[size - 1 : 0 : -1]))
            halves = 0 if size % 2 else counts[size // 2]
            counts[size] = unequal + halves * (halves + 1) // 2
    return sum(counts[min_experts:])


def topologies(max_depth: int | None, min_experts: int, max_experts: int | None) -> list[Topology]:
    """The trees within the limits, smallest first. Refuses more than MAX_TOPOLOGIES."""
    count = count_topologies(max_depth, min_experts, max_experts)
    if count > MAX_TOPOLOGIES:
        amount = f"{count:,}" if count < 10**15 else f"about {count:.1e}"
        raise InputError(
            f"These limits allow {amount} trees, and at most {MAX_TOPOLOGIES:,} can be listed or "
            "tried. Lower --max-depth or --max-experts, or give `hme select` the trees to try with "
            "--topology, or let it find a large one with --strategy grow."
        )
    deepest, largest = _tightened(max_depth, max_experts)
    sizes = range(min_experts, largest + 1)
    return sorted(tree for size in sizes for tree in _trees(size, deepest))


def _tightened(max_depth: int | None, max_experts: int | None) -> tuple[int, int]:
    """The greatest depth and size that a tree within both limits can have."""
    largest = min(max_experts or MAX_EXPERTS, MAX_EXPERTS)
    deepest = largest - 1 if max_depth is None else min(max_depth, largest - 1)
    return deepest, min(largest, 2**deepest)


@cache
def _trees(size: int, max_depth: int) -> tuple[Topology, ...]:
    if size == 1:
        return (EXPERT,)
    pairs: list[tuple[Topology, Topology]] = []
    for smaller in range(max(1, size - 2 ** (max_depth - 1)), size // 2 + 1):
        left, right = _trees(smaller, max_depth - 1), _trees(size - smaller, max_depth - 1)
        pairs += combinations_with_replacement(left, 2) if left is right else product(left, right)
    return tuple(Topology.join(*pair) for pair in pairs)
