"""What a search will do and how long it should take, worked out before it begins."""

from hme_cli.config.settings import Settings
from hme_cli.execution.cores import available_cores
from hme_cli.inference.problem import Problem
from hme_cli.messages import counted
from hme_cli.model.topology import Topology
from hme_cli.search.blending.sizes import blend_seconds, blend_starts, check_blendable
from hme_cli.search.effort import duration, leg_seconds, round_seconds
from hme_cli.search.folds import check_folds
from hme_cli.search.forest.assembly import forest_seconds
from hme_cli.search.growth.chains import PATIENCE, size_limits
from hme_cli.search.schedule import Schedule, subsample
from hme_cli.search.strategies import Strategy, has_constant_gates, strategy_for
from hme_cli.search.variants.columns import is_wide
from hme_cli.search.variants.support import Support

START_UP = 2.0  # seconds
ANNOUNCED, LONG = 60, 1800  # seconds, beyond which a job says how long it is, and how to shorten it
TRIAL_ITERATIONS = 200  # of a tree of four experts: the worth of one variant's trials
ROUND_ITERATIONS = 500  # likewise, of one round of growth


def planned_trees(settings: Settings) -> list[str] | list[int]:
    """The trees to try, or the limits on growth."""
    trees = strategy_for(settings, constant=settings.model.gating == "constant").trees
    return [str(tree) for tree in trees] or list(size_limits(settings.search))


def checked_strategy(settings: Settings, problem: Problem) -> Strategy:
    """Refuses what this table cannot be searched for."""
    strategy = strategy_for(settings, constant=has_constant_gates(problem))
    check_folds(problem, settings.search.folds)
    if settings.model.gating == "blend":
        check_blendable(settings.search, problem)
    return strategy


def describe_plan(settings: Settings, problem: Problem, jobs: int | None, dry_run: bool) -> str:
    search, strategy = settings.search, checked_strategy(settings, problem)
    trees = len(strategy.trees)
    if settings.model.gating == "blend":
        starts = counted(blend_starts(search), "start")
        plan = f"Trying blends of {counted(trees, 'size')} with up to {starts} each"
    elif trees:
        starts = f"{counted(search.restarts, 'start')} each: {trees * search.restarts:,} starts"
        plan = f"Trying {counted(trees, 'tree')} with {starts}"
    else:
        chains = counted(search.chains, "chain")
        plan = f"Growing trees of up to {strategy.most_experts} experts in {chains}"
    plan += f", then a forest of {search.forest}" if search.forest else ""
    plan += f", and all again for each of {search.folds} folds." if search.folds else "."

    cores = jobs or available_cores()
    seconds = START_UP + processor_seconds(settings, problem) / cores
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
    search, options = settings.search, Support.of(problem).options
    problem, strategy = problem.varied(options[0]), checked_strategy(settings, problem)

    def iterating(experts: int, iterations: float) -> float:
        tree = Topology.balanced(min(experts, strategy.most_experts))
        scoring = leg_seconds(problem, tree, len(problem), 0)
        return scoring + leg_seconds(problem, tree, subsample(problem, tree, 2), iterations)

    ladders = len(options) * (len(options) > 1) + 3 * is_wide(problem.table_schema)
    seconds = ladders * iterating(4, TRIAL_ITERATIONS)
    if settings.model.gating == "blend":
        seconds += blend_seconds(search, problem)
    elif strategy.trees:
        schedule = Schedule(problem, search, len(strategy.trees))
        seconds += sum(round_seconds(schedule, strategy.trees))
    else:
        experts = max(search.min_experts, round(len(problem) ** 0.5 / 4), 2)
        rounds = search.chains * (experts.bit_length() + 2 * PATIENCE[search.strategy].leading)
        seconds += rounds * iterating(experts, ROUND_ITERATIONS)
    seconds += forest_seconds(search, problem) if search.forest else 0
    return seconds * (1 + search.folds)
