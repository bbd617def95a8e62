"""What an iteration costs, and so how often it is worth renewing the covariances. Loads no Numba.

All work is counted in one unit, from sizes alone. It is about a nanosecond on one core of a recent
x86 processor, but these figures decide how hard a search tries.
To suit another machine, change `UNITS_PER_SECOND`, which is only for display.
"""

from hme_cli.inference.design import categories
from hme_cli.inference.problem import Problem

UNITS_PER_SECOND = 1e9
LONGEST_HOLD = 5  # iterations from one update of the covariances to the next


def iteration_cost(problem: Problem, experts: int, rows: int) -> int:
    """On average over cheap passes and full ones. With groups, `rows` counts groups."""
    cheap, extra = problem.derived(_costs, experts, rows)
    return round(cheap + extra / covariance_period(problem, experts, rows))


def covariance_period(problem: Problem, experts: int, rows: int) -> int:
    """1 unless the covariances are most of the work."""
    cheap, extra = problem.derived(_costs, experts, rows)
    if extra < 2 * cheap or problem.data.groups is not None or problem.table_schema.shared_entries:
        return 1
    return min(LONGEST_HOLD, round(1 + (extra / cheap) ** 0.5))


def _costs(problem: Problem, experts: int, rows: int) -> tuple[float, float]:
    """Of a pass that moves only the means, and what renewing the covariances adds."""
    dense, large = problem.derived(_widths)
    variant, family = problem.variant, problem.family
    each = family.nodes(problem.table_schema) + len(variant.point_masses)
    sizes = [
        (experts - 1, len(variant.gate_entries)),
        (experts * each, len(variant.expert_entries)),
    ]
    visits = rows * (experts - 1 + experts * each) * len(problem.data.x) / len(problem)
    passes = 1 if problem.data.groups is None else 3
    visits *= min(passes, 2)
    if variant.random_intercepts:
        passes, visits = 2 * passes, 2 * visits
    cheap = 50_000 * passes + visits * (3 + 4 * (not family.has_noise) + 0.06 * dense + 2 * large)
    cheap += sum(nodes * (300 + 1.0 * p**2) for nodes, p in sizes)
    extra = visits * (0.035 * dense**2 + large * (8 + 0.4 * dense))
    extra += sum(nodes * (9 * p**2 + 0.04 * p**3) for nodes, p in sizes)
    return cheap, extra


def _widths(problem: Problem) -> tuple[int, int]:
    dense, large = categories(problem)
    return len(dense), len(large)
