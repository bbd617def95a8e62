"""Choosing the experts' family. The paper's Gaussian is left only for a reason."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hme_cli.families import FAMILIES
from hme_cli.inference.problem import Variant
from hme_cli.model.posterior import Model
from hme_cli.prediction.scores import evaluate
from hme_cli.search.variants.columns import is_wide
from hme_cli.search.variants.support import Support, spaced
from hme_cli.search.variants.trials import ALWAYS_TRIED, SIZES, Trials

WIDE_LEAD, WIDE_LEAD_PER_ROW = 10.0, 0.05  # nats; whichever is more
WORSE_MEANS = 1.15  # times the Gaussian's RMSE; the exponential of a line can overshoot wildly
SCORED_ROWS = 4000
# The probability of impossible values, averaged over the rows.
REAL_LEAK, SLIGHT_LEAK, NO_LEAK = 0.05, 0.001, 1e-12


class FamilyRow(NamedTuple):
    """A row of families.csv."""

    family: str
    bound: float
    delta: float


class Verdict(NamedTuple):
    variant: Variant
    reason: str
    for_range: bool = False


def choose_family(
    trials: Trials, options: Sequence[Variant], support: Support
) -> tuple[Verdict, list[FamilyRow]]:
    """The first of the `options` is the plainest."""
    trials.climb(options, 2)
    # Larger trees only help the plainest, and on a wide table are too dear to make sure of that.
    if not is_wide(trials.problem.table_schema) or max(options, key=trials.bound) != options[0]:
        trials.climb(options, ALWAYS_TRIED)
    options = [option for option in options if trials.best(option)]
    if not options:
        return Verdict(support.options[0], "every trial failed"), []
    verdict, compared = _judge(trials, options, support), {options[0]}
    while verdict.variant not in compared and not verdict.for_range:
        # A small tree favours any family that mimics a larger one, and either may have been lucky.
        pair = options[0], verdict.variant
        trials.climb(pair, SIZES[-1])
        trials.refit(pair, [best for best in map(trials.best, pair) if best])
        compared.add(verdict.variant)
        verdict = _judge(trials, options, support)
    ranked = sorted(options, key=lambda option: -trials.bound(option))
    best = trials.bound(ranked[0])
    return verdict, [FamilyRow(v.family, trials.bound(v), trials.bound(v) - best) for v in ranked]


def _judge(trials: Trials, options: Sequence[Variant], support: Support) -> Verdict:
    plain, ranked = options[0], sorted(options, key=lambda option: -trials.bound(option))
    wide = max(WIDE_LEAD, WIDE_LEAD_PER_ROW * trials.problem.data.weights.sum())

    def model(option: Variant) -> Model:
        best = trials.best(option)
        assert best
        return trials.problem.varied(option).model_of([best.outcome.tree(1.0)])

    def error(option: Variant) -> float:
        rows = spaced(trials.problem, SCORED_ROWS)
        return evaluate(model(option), [rows], brief=True)["smse"] or 0.0

    privileged = plain.family == "gaussian" and not plain.point_masses
    reason = "no other leads it by a wide margin" if privileged else "its bound is the best"
    verdict = Verdict(plain, reason)
    for rival in ranked:
        if (lead := trials.bound(rival) - trials.bound(plain)) <= privileged * wide:
            break
        if not privileged or error(rival) <= WORSE_MEANS**2 * error(plain):
            verdict = Verdict(rival, f"it leads the {_title(plain)} by {lead:,.0f} nats")
            break
        verdict = Verdict(plain, f"the {_title(rival)}, which leads, has far worse means")

    # A pile on a limit leaves no doubt that it is one, and a value there leaves little.
    piled = bool({*plain.point_masses} & {*support.low, *support.high})
    share, where = support.leak(trials.problem, model(verdict.variant))
    if share < (NO_LEAK if piled else SLIGHT_LEAK if support.touched else REAL_LEAK):
        return verdict
    allowance = math.inf if piled else wide if support.touched or share >= 2 * REAL_LEAK else 0
    for rival in ranked:
        close = trials.bound(rival) > trials.bound(verdict.variant) - allowance
        if close and support.leak(trials.problem, model(rival))[0] < NO_LEAK:
            amount = f"{share:.1%}" if share >= SLIGHT_LEAK else "some"
            reason = f"the {_title(verdict.variant)} puts {amount} of its probability on {where}"
            return Verdict(rival, reason, for_range=True)
    return verdict


def _title(variant: Variant) -> str:
    return FAMILIES[variant.family].title
