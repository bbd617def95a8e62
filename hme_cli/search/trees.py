"""Which trees a search may choose, and which of them it tries from random starts."""

from typing import NamedTuple

from hme_cli.config.settings import SearchSettings
from hme_cli.errors import InputError
from hme_cli.inference.problem import Problem
from hme_cli.limits import MAX_EXPERTS
from hme_cli.model.enumeration import topologies
from hme_cli.model.topology import Topology

DEFAULT_DEPTH, DEFAULT_GROWN = 3, 128


class Limits(NamedTuple):
    fewest: int  # experts
    most: int
    deepest: int
    listed: tuple[Topology, ...] = ()  # if there are any, no others

    @staticmethod
    def of(search: SearchSettings) -> "Limits":
        if search.strategy != "exhaustive":
            return Limits(*size_limits(search))
        if search.topologies:
            trees = candidates(search)
            return Limits(trees[0].experts, trees[-1].experts, MAX_EXPERTS, tuple(trees))
        sizes, depth = candidates(search, one_per_size=True), depth_limit(search)
        return Limits(sizes[0].experts, sizes[-1].experts, MAX_EXPERTS if depth is None else depth)

    def allows(self, tree: Topology) -> bool:
        within = self.fewest <= tree.experts <= self.most and tree.depth <= self.deepest
        return within and (not self.listed or tree in self.listed)


def has_constant_gates(problem: Problem) -> bool:
    """All trees of one size are then the same mixture."""
    return problem.variant.gate_entries == (0,)


def candidates(search: SearchSettings, *, one_per_size: bool = False) -> list[Topology]:
    """The trees of an exhaustive search, smallest first."""
    if search.topologies:
        return sorted({Topology.parse(text) for text in search.topologies})
    depth = depth_limit(search)
    if one_per_size:
        most = min(search.max_experts or MAX_EXPERTS, 2 ** min(30 if depth is None else depth, 30))
        sizes = range(search.min_experts, min(most, MAX_EXPERTS) + 1)
        trees = [Topology.balanced(size) for size in sizes]
    else:
        trees = topologies(depth, search.min_experts, search.max_experts)
    if trees:
        return trees
    limits = {"--max-experts": search.max_experts, "--max-depth": depth}
    within = " and ".join(f"{flag} {n}" for flag, n in limits.items() if n is not None)
    raise InputError(f"No tree has --min-experts {search.min_experts} within {within}.")


def depth_limit(search: SearchSettings) -> int | None:
    unlimited = search.max_depth is None and search.max_experts is None
    return DEFAULT_DEPTH if unlimited else search.max_depth


def size_limits(search: SearchSettings) -> tuple[int, int, int]:
    """Of growth: the fewest experts, the most, and the greatest depth."""
    if search.topologies:
        raise InputError(
            f"--strategy {search.strategy} finds its own trees, so it cannot take --topology."
        )
    depth = MAX_EXPERTS if search.max_depth is None else min(search.max_depth, MAX_EXPERTS)
    most = min(search.max_experts or max(DEFAULT_GROWN, search.min_experts), 2**depth)
    if search.min_experts > most:
        raise InputError(
            f"--min-experts is {search.min_experts}, but the other limits allow only {most}."
        )
    return search.min_experts, most, depth
