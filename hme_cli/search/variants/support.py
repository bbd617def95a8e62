"""What the target's values say of it: its range, its point masses and the families that fit."""

from typing import NamedTuple

import numpy as np

from hme_cli.families import FAMILIES, Family
from hme_cli.families.family import CENSORING
from hme_cli.families.limits import is_binary, natural_limits
from hme_cli.inference.problem import Problem, Variant
from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.prediction.scores import probability_outside
from hme_cli.tables.features.masses import find_masses

CHECKED_ROWS = 500
# The probability of impossible values, averaged over the rows, that rules a family out. The less
# doubt there is about a limit, the less is allowed: if a value lies on it, or a point mass.
LEAK, LEAK_IF_TOUCHED, LEAK_IF_PILED = 0.05, 0.001, 1e-12


class Support(NamedTuple):
    """Found on the whole table, so that no fold holds a value that its model rules out."""

    options: list[Variant]  # the plainest first
    low: Floats  # (targets,): what each seems unable to go beyond; may be infinite
    high: Floats
    touched: bool  # whether some value lies exactly on such a limit

    @staticmethod
    def of(problem: Problem) -> "Support":
        t, variant = problem.data.t, problem.variant
        low, high = natural_limits(problem.data)
        if (schema := problem.table_schema).classes:
            if problem.model.family == "auto" and problem.family.classifies and schema.classes[2:]:
                variant = variant._replace(family="softmax")
            return Support([variant], low, high, False)
        touched = bool(((t == low) | (t == high)).any())
        return Support(_options(problem), low, high, touched)

    @property
    def tolerated_leak(self) -> float:
        if {*self.options[0].point_masses} & {*self.low, *self.high}:
            return LEAK_IF_PILED
        return LEAK_IF_TOUCHED if self.touched else LEAK

    def leak(self, problem: Problem, model: Model) -> tuple[float, str]:
        """The mean probability beyond a limit, for the worst target, and where that is in words."""
        targets = model.schema.targets
        if FAMILIES[model.family].discrete or np.isinf(self.low).all():
            return 0.0, ""
        slack = np.array([target.step / 2 for target in targets])
        shares = probability_outside(
            model, problem.sample(CHECKED_ROWS), self.low - slack, self.high + slack
        )
        worst = int(shares.argmax())
        where = f"outside [0, {self.high[worst]:g}]" if self.high[worst] < np.inf else "below 0"
        return float(shares[worst]), f"{targets[worst].column!r} {where}"


def _options(problem: Problem) -> list[Variant]:
    forced, given = problem.model.family != "auto", problem.model.given_point_masses()
    if forced:
        masses = _impossible_values(problem, problem.family) if given is None else given
        return [problem.variant._replace(point_masses=masses)]
    schema, options = problem.table_schema, []
    if is_binary(problem.data) and not given:  # any other family would give impossible values
        return [problem.variant._replace(family="binomial")]
    asked = {role for role in ("exposure", "trials", *CENSORING) if getattr(schema, role)}
    asked |= {"several targets"} if len(schema.targets) > 1 else set()
    asked |= {"point masses"} if given else set()
    piles = find_masses(problem.data) if given is None else given
    for name, family in FAMILIES.items():
        masses = piles if "point masses" in family.takes else ()
        able = not family.classifies and family.needs <= asked <= family.takes
        suits = able and family.suits(schema, problem.data)
        if suits and {*_impossible_values(problem, family)} <= {*masses}:
            options.append(problem.variant._replace(family=name, point_masses=masses))
    return options


def _impossible_values(problem: Problem, family: Family) -> tuple[float, ...]:
    return tuple(np.unique(problem.data.t[family.impossible(problem.data)]).tolist())
