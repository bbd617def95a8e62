"""What the target's values say of it: its range, its point masses and the families that fit."""

from typing import NamedTuple

import numpy as np

from hme_cli.families import FAMILIES, Family
from hme_cli.inference.problem import Problem, Variant
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset
from hme_cli.prediction.scores import probability_outside

PILE_ROWS, PILE_SHARE = 5, 0.01  # a point mass has at least these
PILE_HEIGHT, NEIGHBOURS = 4, 8  # and so many times the rows of each of the nearest values
LIMIT_ROWS, LIMIT_HEIGHT = 3, 2  # enough on a natural limit, such as 0
SMALL_COUNT, LARGEST_COUNT = 30, 1000  # medians of whole numbers: surely counts; hardly
PERCENTAGE = 80  # a target that stays below this is not taken to be capped at 100
CHECKED_ROWS = 500


class Support(NamedTuple):
    """Found on the whole table, so that no fold holds a value that its model rules out."""

    options: list[Variant]  # the plainest first
    low: Floats  # (targets,): what each seems unable to go beyond; may be infinite
    high: Floats
    touched: bool  # whether some value lies exactly on such a limit

    @staticmethod
    def of(problem: Problem) -> "Support":
        t, variant = problem.data.t, problem.variant
        least, most = t.min(axis=0), t.max(axis=0)
        low = np.where(least >= 0, 0.0, -np.inf)
        high = np.select([most <= 1, (most > PERCENTAGE) & (most <= 100)], [1.0, 100.0], np.inf)
        if problem.family.classifies:
            many = len(problem.table_schema.classes) > 2 and problem.model.family == "auto"
            return Support(
                [variant._replace(family="softmax") if many else variant], low, high, False
            )
        high[(least < 0) | _is_count(problem, SMALL_COUNT) | (problem.data.sizes is not None)] = (
            np.inf
        )
        touched = bool(((least == low) | (most == high)).any())
        return Support(_options(problem, low, high), low, high, touched)

    def leak(self, problem: Problem, model: Model) -> tuple[float, str]:
        """The mean probability beyond a limit, for the worst target, and where that is in words."""
        targets = model.schema.targets
        if FAMILIES[model.family].discrete or np.isinf(self.low).all():
            return 0.0, ""
        slack = np.array([target.step / 2 for target in targets])
        shares = probability_outside(
            model, spaced(problem, CHECKED_ROWS), self.low - slack, self.high + slack
        )
        worst = int(shares.argmax())
        where = f"outside [0, {self.high[worst]:g}]" if self.high[worst] < np.inf else "below 0"
        return float(shares[worst]), f"{targets[worst].column!r} {where}"


def spaced(problem: Problem, most: int) -> Dataset:
    """Rows from all over the table."""
    return problem.data.take(slice(None, None, -(-len(problem.data.x) // most)))


def _options(problem: Problem, low: Floats, high: Floats) -> list[Variant]:
    forced, given = problem.model.family != "auto", problem.model.given_point_masses()
    if forced:
        masses = _impossible_values(problem, problem.family) if given is None else given
        return [problem.variant._replace(point_masses=masses)]
    schema, options = problem.table_schema, []
    roles = {"exposure": schema.exposure, "trials": schema.trials, "censored": schema.censored}
    asked = {role for role, column in roles.items() if column}
    asked |= {"several targets"} if len(schema.targets) > 1 else set()
    asked |= {"point masses"} if given else set()
    piles = _piles(problem, low, high) if given is None else given
    for name, family in FAMILIES.items():
        masses = piles if "point masses" in family.takes else ()
        unlikely = (name == "logitnormal" and np.isinf(high).any()) or (
            family.discrete and problem.data.sizes is None and not _is_count(problem, LARGEST_COUNT)
        )
        suits = not family.classifies and family.needs <= asked <= family.takes
        if suits and not unlikely and {*_impossible_values(problem, family)} <= {*masses}:
            options.append(problem.variant._replace(family=name, point_masses=masses))
    return options


def _impossible_values(problem: Problem, family: Family) -> tuple[float, ...]:
    return tuple(np.unique(problem.data.t[family.impossible(problem.data)]).tolist())


def _is_count(problem: Problem, most: float) -> bool:
    t = problem.data.t
    return bool((t >= 0).all() and (t % 1 == 0).all() and np.median(t[t > 0]) <= most)


def _piles(problem: Problem, low: Floats, high: Floats) -> tuple[float, ...]:
    """The ends of the range that hold far more rows than the values beside them.

    Small counts have none: an expert with a low rate accounts for their zeros.
    """
    data = problem.data
    if data.t.shape[1] > 1 or _is_count(problem, SMALL_COUNT):
        return ()
    exact = slice(None) if data.censored is None else data.censored == 0
    values, which = np.unique(data.t[exact, 0], return_inverse=True)
    if len(values) <= NEIGHBOURS:
        return ()
    rows = np.bincount(which, data.weights[exact]) / min(1.0, data.weights.min())
    limits, piles = {*low, *high}, set()
    for value, inward in ((values[0], rows), (values[-1], rows[::-1])):
        height = inward[0] / inward[1 : 1 + NEIGHBOURS].max()
        clear = inward[0] >= max(PILE_ROWS, PILE_SHARE * rows.sum()) and height >= PILE_HEIGHT
        if clear or (value in limits and inward[0] >= LIMIT_ROWS and height >= LIMIT_HEIGHT):
            piles.add(value)
    if piles & limits:  # the other limit is then one too
        piles |= limits & {values[0], values[-1]}
    return tuple(sorted(map(float, piles)))
