"""All that is worked out about one model, each part once and only if it is asked for."""

from dataclasses import dataclass
from functools import cached_property

from hme_cli.model.arrays import Floats
from hme_cli.model.posterior import Model
from hme_cli.model.schema import Dataset
from hme_cli.prediction.memberships import assign
from hme_cli.prediction.predictive import gather
from hme_cli.report.analysis import members
from hme_cli.report.analysis.effects import Effect, effects, importances
from hme_cli.report.analysis.variables import Observed, Variable, in_use, observed_inputs

MAX_EFFECTS = 42
_DISTINCT = 0.02  # of an input's variance; with less between the experts, they are alike in it


@dataclass(frozen=True)
class Findings:
    """The rows are labelled, and in random order."""

    model: Model
    train: Dataset | None = None
    test: Dataset | None = None

    @property
    def checked(self) -> Dataset | None:
        """The rows to judge the model by."""
        return self.test or self.train

    @property
    def experts(self) -> int:
        """How many there are to tell apart. Those of an average of trees are too many."""
        return len(self.model.trees[0].shares) if len(self.model.trees) == 1 else 0

    @property
    def switches(self) -> bool:
        """Whether each row belongs to one of several experts."""
        return self.experts > 1 and self.model.trees[0].posterior.blend is None

    @property
    def has_regions(self) -> bool:
        """Whether the inputs decide among several experts."""
        return self.experts > 1 and len(self.model.schema.gate_entries) > 1

    @cached_property
    def importances(self) -> dict[str, float]:
        return importances(self.model, self.checked) if self.checked else {}

    @cached_property
    def variables(self) -> list[Variable]:
        """The inputs in use, the most important first."""
        return sorted(in_use(self.model), key=lambda v: -self.importances.get(v.name, 0))

    @property
    def leading_inputs(self) -> list[str]:
        """Up to three that matter, and at least a twentieth as much as the first."""
        least = max(0.01, max(self.importances.values(), default=0) / 20)
        return [name for name, loss in self.importances.items() if loss >= least][:3]

    @cached_property
    def effects(self) -> list[Effect]:
        return effects(self.model, self.train, self.variables[:MAX_EFFECTS])

    @cached_property
    def memberships(self) -> Floats:
        """(training rows, experts)"""
        assert self.train
        return assign(self.model, self.train).probabilities

    @cached_property
    def separation(self) -> members.Separation:
        assert self.train
        gated = gather(self.model, self.train._replace(groups=None), lambda p, _: p.expert_weights)
        return members.separation(self.memberships, gated, self.train.weights)

    @cached_property
    def telling_inputs(self) -> list[tuple[Observed, bool]]:
        """The inputs in use, and whether the experts' rows differ in each. Those that do lead."""
        assert self.train
        shares = self.train.weights[:, None] * self.memberships
        columns = observed_inputs(self.variables, self.train)
        sizes = [max(members.distinctness(column, shares), _DISTINCT) for column in columns]
        ranked = sorted(zip(columns, sizes, strict=True), key=lambda pair: -pair[1])
        return [(column, size > _DISTINCT) for column, size in ranked]
