"""The kinds of model that a table allows: how they neighbour each other, and their prior."""

from functools import cache
from typing import Any

from hme_cli.families import FAMILIES
from hme_cli.inference.problem import Problem, Variant
from hme_cli.model.posterior import Posterior, Tree
from hme_cli.search.policy import MARGIN
from hme_cli.search.variants import columns
from hme_cli.search.variants.calendar import cycles_taken, with_cycles, with_promising_cycles
from hme_cli.search.variants.columns import columns_of, is_wide, keeping
from hme_cli.search.variants.logarithms import (
    logs_taken,
    with_all_columns,
    with_promising_logs,
    without_logs,
)
from hme_cli.search.variants.support import Support

VETO = 0.05  # nats a row that a family pays for giving impossible values


class Kinds:
    def __init__(self, problem: Problem, support: Support, *, varies_gating: bool) -> None:
        self.problem, self.support, self._schema = problem, support, problem.table_schema
        switching = problem.model.gating != "blend"  # a blend has a precision for each input
        self.wide = switching and is_wide(self._schema)
        self._varies_gating = switching and varies_gating
        self.leaks: dict[str, tuple[float, str]] = {}  # of the families that are ruled out
        self._logged = {
            option.family: with_promising_cycles(problem, with_promising_logs(problem, option))
            for option in support.options
        }
        plain = dict.fromkeys([*support.options, *self._logged.values()])
        self._left_open = _left_open(problem)
        self.first = [*plain, *(other for kind in plain for other in self._other_noises(kind))]
        self._shortlist = columns.shortlist(problem.varied(self.first[0])) if self.wide else []
        self.several = self.wide or len(self.first) > 1
        self.price = cache(self._price)
        self._veto = max(2 * MARGIN, VETO * problem.data.weights.sum())

    def veto(self, variant: Variant) -> float:
        """The nats that it pays on all rows, if its family gives impossible values."""
        return self._veto if variant.family in self.leaks else 0.0

    def review(self, variant: Variant, tree: Tree) -> None:
        """Rule a family out, or in again, by what its best fit predicts."""
        problem = self.problem.varied(variant)
        leak = self.leaks[variant.family] = self.support.leak(problem, problem.model_of([tree]))
        if leak[0] < self.support.tolerated_leak:
            del self.leaks[variant.family]

    def neighbours(self, variant: Variant, gated: bool) -> list[Variant]:
        """Those that differ in one way: the family, logarithms, columns, noise or gating."""
        schema, whole = self._schema, self.whole(variant)
        gates, experts = self._names(variant)
        found = [
            *(self.as_family(variant, option) for option in self.support.options),
            without_logs(schema, variant),
            with_cycles(schema, variant, ()),
            keeping(schema, self._logged[variant.family], gates, experts),
            whole,
            *self._other_noises(variant),
        ]
        if gated and self._varies_gating:
            found.append(keeping(schema, variant, (), experts))
        if gated and self.wide:
            found.append(keeping(schema, whole, self._shortlist, {*self._shortlist, *experts}))
        return [other for other in dict.fromkeys(found) if other != variant]

    def _other_noises(self, variant: Variant) -> list[Variant]:
        """With or without full noise, and random intercepts. No model has both."""
        flags: list[dict[str, Any]] = [
            {name: name == chosen for name in self._left_open} for chosen in ("", *self._left_open)
        ]
        return [other for each in flags if (other := variant._replace(**each)) != variant]

    def narrower(self, whole: Variant, fit: Posterior) -> list[Variant]:
        found = columns.narrower(self._schema, whole, fit)
        return list(dict.fromkeys(found if fit.topology.gates else map(self.for_lone, found)))

    def for_lone(self, variant: Variant) -> Variant:
        """A lone expert says nothing of the gates' columns. Larger trees then begin with these."""
        whole, (_, experts) = self.whole(variant), self._names(variant)
        if not self.wide:
            return whole
        return keeping(self._schema, whole, self._shortlist, experts)

    def whole(self, variant: Variant) -> Variant:
        return with_all_columns(self.problem.varied(variant))

    @staticmethod
    def as_family(variant: Variant, other: Variant) -> Variant:
        return variant._replace(family=other.family, point_masses=other.point_masses)

    def _price(self, variant: Variant, gated: bool) -> float:
        """Minus the log of its prior: a margin for each departure, and the naming of columns."""
        family, logs = FAMILIES[variant.family], len(logs_taken(self._schema, variant))
        plain = not family.dispersions and not (family.has_noise and family.link != "identity")
        price = MARGIN * ((not plain) + variant.full_noise + (logs > 0) + logs)
        price += MARGIN * bool(cycles_taken(self._schema, variant))
        sides = zip(self._names(variant), self._names(self.first[0]), strict=True)
        for kept, offered in list(sides)[not gated :]:
            price += MARGIN * (kept != offered) + columns.picking(len(kept), len(offered))
        return price

    def _names(self, variant: Variant) -> tuple[set[str], set[str]]:
        """The optional columns that its gates and its experts see."""
        gates, experts = variant.gate_entries, variant.expert_entries
        return {*columns_of(self._schema, gates)}, {*columns_of(self._schema, experts)}


def _left_open(problem: Problem) -> list[str]:
    """The flags of a `Variant` that the table allows and the settings leave to the race."""
    model, given = problem.model, problem.variant
    if model.gating == "blend" or given.full_noise or given.random_intercepts:
        return []
    flags = {
        "full_noise": model.noise == "auto" and len(problem.table_schema.targets) > 1,
        "random_intercepts": model.random_intercepts == "auto" and problem.data.groups is not None,
    }
    return [name for name, is_open in flags.items() if is_open]
