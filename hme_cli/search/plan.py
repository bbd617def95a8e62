"""What a search will do and how long it should take, worked out before it begins."""

import math
from dataclasses import replace

from hme_cli.config.settings import SearchSettings, Settings
from hme_cli.errors import InputError
from hme_cli.execution.cores import available_cores
from hme_cli.inference.cost import UNITS_PER_SECOND, iteration_cost
from hme_cli.inference.problem import Problem
from hme_cli.messages import counted
from hme_cli.model.topology import EXPERT, Topology
from hme_cli.search.blending.sizes import (
    blend_candidates,
    blend_starts,
    blends_cost,
    check_blendable,
)
from hme_cli.search.course import EFFORT, USUAL_ITERATIONS, samples
from hme_cli.search.folds import check_folds
from hme_cli.search.forest.assembly import forest_cost
from hme_cli.search.policy import FACTOR
from hme_cli.search.trees import Limits, candidates, has_constant_gates, size_limits
from hme_cli.search.variants.columns import is_wide
from hme_cli.search.variants.support import Support

ANNOUNCED, LONG = 60, 1800  # seconds, beyond which a job says how long it is, and how to shorten it
RACED_ITERATIONS = 50  # of a start in a race, on average


def listed_trees(settings: Settings, constant: bool) -> list[Topology]:
    """The trees to rank, smallest first; none if the search finds its own."""
    search = settings.search
    if settings.model.gating != "blend":
        return candidates(search, one_per_size=constant) if search.strategy == "exhaustive" else []
    if search.strategy != "exhaustive":
        raise InputError(
            f"--strategy {search.strategy} finds switching trees, and --gating blend tries "
            "each size in turn. Leave one of them out."
        )
    return blend_candidates(search)


def planned_trees(settings: Settings) -> list[str] | list[int]:
    """The trees to try, or the limits on growth."""
    trees = listed_trees(settings, settings.model.gating == "constant")
    return [str(tree) for tree in trees] or list(size_limits(settings.search))


def switching_search(settings: Settings) -> SearchSettings:
    """For blends, a short race of small switching trees chooses the kind."""
    if settings.model.gating != "blend":
        return settings.search
    most = min(4, listed_trees(settings, False)[-1].experts)
    return replace(SearchSettings(), max_experts=most, restarts=FACTOR, seed=settings.search.seed)


def started_trees(search: SearchSettings, constant: bool) -> list[Topology]:
    """Those that get random starts. Growth begins from the smallest."""
    if search.strategy == "exhaustive":
        return candidates(search, one_per_size=constant)
    trees = {EXPERT, Topology.balanced(max(2, search.min_experts))}
    return sorted(filter(Limits.of(search).allows, trees))


def check_plan(settings: Settings, problem: Problem) -> None:
    """Refuses what this table cannot be searched for."""
    listed_trees(settings, has_constant_gates(problem))
    check_folds(problem, settings.search.folds)
    _check_coupling(problem)
    if settings.model.gating == "blend":
        check_blendable(settings.search, problem)


def _check_coupling(problem: Problem) -> None:
    if problem.variant.random_intercepts and problem.data.groups is None:
        raise InputError(
            "model.random_intercepts gives each group a level, but there are no groups. Name their "
            "column with --groups (data.groups)."
        )
    if problem.variant.random_intercepts and problem.variant.full_noise:
        raise InputError(
            "model.random_intercepts cannot be fitted with model.noise: full. Set the noise to "
            "isotropic, or fit each target on its own."
        )


def describe_plan(settings: Settings, problem: Problem, jobs: int | None, dry_run: bool) -> str:
    check_plan(settings, problem)
    search, trees = settings.search, len(listed_trees(settings, has_constant_gates(problem)))
    if settings.model.gating == "blend":
        starts = counted(blend_starts(search), "start")
        plan = f"Trying blends of {counted(trees, 'size')} with up to {starts} each"
    elif trees:
        starts = f"{'up to ' * search.racing}{counted(search.restarts, 'random start')} each"
        plan = f"Trying {counted(trees, 'tree')} with {starts}"
    else:
        chains = counted(search.chains, "chain")
        plan = f"Growing trees of up to {Limits.of(search).most} experts in {chains}"
    plan += f", then a forest of {search.forest}" if search.forest else ""
    plan += f", and all again for each of {search.folds} folds." if search.folds else "."

    cores = jobs or available_cores()
    seconds = 2 + processor_seconds(settings, problem) / cores
    if dry_run or seconds > ANNOUNCED:
        plan += f" That may take about {duration(seconds)} on {counted(cores, 'core')}"
        plan += ", or less if columns are set aside." if is_wide(problem.table_schema) else "."
    if seconds > LONG:
        plan += (
            " To shorten it, lower --restarts or --max-experts, or name fewer --inputs. With "
            "--time-limit or Ctrl-C you get the best so far, and the same command carries on."
        )
    return plan


def processor_seconds(settings: Settings, problem: Problem) -> float:
    """Good to a factor of about three: how soon fits converge, and which trees lead, is unknown."""
    search, problem = switching_search(settings), problem.varied(Support.of(problem).options[0])
    limits, trees = Limits.of(search), started_trees(search, has_constant_gates(problem))
    rows = samples(len(problem), limits, search.racing)
    if search.strategy != "exhaustive":
        experts = min(max(limits.fewest, round(len(problem) ** 0.5 / 4)), limits.most)
        trees, starts = [Topology.balanced(experts)], search.chains * 10 * experts
    elif search.racing:
        starts = min(FACTOR + search.restarts // math.isqrt(len(trees)), search.restarts)
    else:
        starts = search.restarts * USUAL_ITERATIONS // RACED_ITERATIONS
    cost = (
        starts * RACED_ITERATIONS * sum(iteration_cost(problem, t.experts, rows[0]) for t in trees)
    )
    cost += int(EFFORT * search.restarts / 2) * (limits.most > 1) * search.warm_starts
    cost += USUAL_ITERATIONS * sum(iteration_cost(problem, trees[-1].experts, n) for n in rows)
    cost += int(blends_cost(settings.search, problem)) if settings.model.gating == "blend" else 0
    cost += int(forest_cost(settings.search, problem)) if settings.search.forest else 0
    return cost * (1 + settings.search.folds) / UNITS_PER_SECOND


def duration(seconds: float) -> str:
    """For people, and no more exact than an estimate deserves."""
    units = ((86400, "days"), (3600, "hours"), (60, "minutes"))
    size, unit = next(((size, unit) for size, unit in units if seconds >= 1.5 * size), (1, "s"))
    amount = max(1, round(seconds / size))
    return f"{amount if amount < 20 else 5 * round(amount / 5):,} {unit}"
