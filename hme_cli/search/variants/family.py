"""Choosing the experts' family. The paper's Gaussian is left only for a reason."""

from collections.abc import Sequence
from typing import NamedTuple

from hme_cli.families import FAMILIES
from hme_cli.inference.problem import Variant
from hme_cli.search.variants.support import Support
from hme_cli.search.variants.trials import ALWAYS_TRIED, SIZES, Trials

WIDE_LEAD, WIDE_LEAD_PER_ROW = 10.0, 0.05  # nats; whichever is more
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
    trials.climb(options, ALWAYS_TRIED)
    options = [option for option in options if trials.best(option)]
    if not options:
        return Verdict(support.options[0], "every trial failed"), []
    verdict = _judge(trials, options, support)
    if verdict.variant != options[0] and not verdict.for_range:
        # A small tree favours any family that mimics a larger one.
        trials.climb([options[0], verdict.variant], SIZES[-1])
        verdict = _judge(trials, options, support)
    ranked = sorted(options, key=lambda option: -trials.bound(option))
    best = trials.bound(ranked[0])
    return verdict, [FamilyRow(v.family, trials.bound(v), trials.bound(v) - best) for v in ranked]


def _judge(trials: Trials, options: Sequence[Variant], support: Support) -> Verdict:
    plain, ranked = options[0], sorted(options, key=lambda option: -trials.bound(option))
    wide = max(WIDE_LEAD, WIDE_LEAD_PER_ROW * trials.problem.data.weights.sum())
    needed = wide if plain.family == "gaussian" and not plain.point_masses else 0
    lead = trials.bound(ranked[0]) - trials.bound(plain)
    if lead > needed:
        verdict = Verdict(ranked[0], f"it leads the {_title(plain)} by {lead:,.0f} nats")
    else:
        verdict = Verdict(
            plain, "no other leads it by a wide margin" if needed else "its bound is the best"
        )

    def leak(option: Variant) -> tuple[float, str]:
        problem, best = trials.problem.varied(option), trials.best(option)
        assert best
        return support.leak(problem, problem.model_of([best.outcome.tree(1.0)]))

    # A pile on a limit leaves no doubt that it is one, and a value there leaves little.
    piled = bool({*plain.point_masses} & {*support.low, *support.high})
    real = NO_LEAK if piled else SLIGHT_LEAK if support.touched else REAL_LEAK
    share, where = leak(verdict.variant)
    for rival in ranked if share >= real else ():
        close = trials.bound(rival) > trials.bound(verdict.variant) - wide
        if (close or piled) and leak(rival)[0] < NO_LEAK:
            amount = f"{share:.1%}" if share >= SLIGHT_LEAK else "some"
            reason = f"the {_title(verdict.variant)} puts {amount} of its probability on {where}"
            return Verdict(rival, reason, for_range=True)
    return verdict


def _title(variant: Variant) -> str:
    return FAMILIES[variant.family].title
