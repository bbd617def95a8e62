"""The ways to search for one tree, and what each will try."""

from collections.abc import Callable
from typing import NamedTuple

from hme_cli.config.settings import SearchSettings, Settings
from hme_cli.errors import InputError
from hme_cli.execution.runner import Runner
from hme_cli.inference.problem import Problem
from hme_cli.model.topology import Topology
from hme_cli.search.blending.sizes import blend_candidates, try_blends
from hme_cli.search.exhaustive import candidates, try_all
from hme_cli.search.growth.chains import grow, size_limits
from hme_cli.search.ranking import Standings


class Strategy(NamedTuple):
    run: Callable[[SearchSettings, Runner, Standings], None]
    trees: list[Topology]  # smallest first; empty if it finds its own
    most_experts: int


def has_constant_gates(problem: Problem) -> bool:
    return problem.variant.gate_entries == (0,)


def strategy_for(settings: Settings, *, constant: bool) -> Strategy:
    search = settings.search
    if settings.model.gating == "blend":
        if search.strategy != "exhaustive":
            raise InputError(
                f"--strategy {search.strategy} finds switching trees, and --gating blend tries "
                "each size in turn. Leave one of them out."
            )
        trees = blend_candidates(search)
        return Strategy(try_blends, trees, trees[-1].experts)
    if search.strategy != "exhaustive":
        return Strategy(grow, [], size_limits(search)[1])
    trees = candidates(search, one_per_size=constant)
    return Strategy(try_all, trees, trees[-1].experts)
