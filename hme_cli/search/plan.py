"""What a search will do, worked out before it begins."""

from hme_cli.config.settings import Settings
from hme_cli.inference.problem import Problem
from hme_cli.messages import counted
from hme_cli.search.exhaustive import candidates
from hme_cli.search.growth.chains import size_limits


def planned_trees(settings: Settings) -> list[str] | list[int]:
    """The trees to try, or the limits on growth."""
    search = settings.search
    if search.strategy == "exhaustive":
        return [str(tree) for tree in candidates(search)]
    return list(size_limits(search))


def describe_plan(settings: Settings, problem: Problem, jobs: int | None, dry_run: bool) -> str:
    search = settings.search
    forest = f", then a forest of {search.forest}" if search.forest else ""
    if search.strategy != "exhaustive":
        chains = counted(search.chains, "chain")
        return f"Growing trees of up to {size_limits(search)[1]} experts in {chains}{forest}."
    trees = candidates(search)
    starts = f"{counted(search.restarts, 'start')} each: {len(trees) * search.restarts:,} starts"
    return f"Trying {counted(len(trees), 'tree')} with {starts}{forest}."
