"""The data and the modelling choices, in the form that every fit reads."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hme_cli.config.settings import InferenceSettings, ModelSettings, Settings
from hme_cli.families import FAMILIES, Family
from hme_cli.model.arrays import Flags, Floats, Integers
from hme_cli.model.merging import merged
from hme_cli.model.posterior import Model, Tree
from hme_cli.model.priors import Priors, weak_priors
from hme_cli.model.schema import Dataset, Schema, Target

Result = TypeVar("Result")


class Rows(NamedTuple):
    """Some of a problem's rows, with the weights to give them. Nothing is copied.

    Where the data have groups, these are whole groups.
    """

    numbers: Integers
    weights: Floats

    def take(self, positions: Integers | Flags | slice) -> Rows:
        return Rows(self.numbers[positions], self.weights[positions])


class Variant(NamedTuple):
    """The choices, besides the tree, that a search may vary. All variants' bounds compare."""

    family: str
    point_masses: tuple[float, ...]
    gate_entries: tuple[int, ...]
    expert_entries: tuple[int, ...]
    sharing: str
    full_noise: bool = False
    random_intercepts: bool = False

    @property
    def key(self) -> tuple[object, ...]:
        """Its name in a journal. Released ones know only the first five fields."""
        return tuple(self) if any(self[5:]) else self[:5]


@dataclass(frozen=True, eq=False)
class Problem:
    """Read-only, and shared by all workers. Where `model` and `variant` differ, `variant` holds."""

    table_schema: Schema  # as read from the table: every usable entry, and no link
    data: Dataset
    model: ModelSettings
    inference: InferenceSettings
    variant: Variant
    source_rows: int  # how many the table had, before equal rows were merged
    _shared: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @staticmethod
    def build(
        schema: Schema, data: Dataset, model: ModelSettings, inference: InferenceSettings
    ) -> Problem:
        """Whatever is left to `auto` begins as in the paper."""
        family = model.family if model.family != "auto" else _plainest_family(schema)
        variant = Variant(
            family,
            model.given_point_masses() or (),
            (0,) if model.gating == "constant" else schema.gate_entries,
            schema.expert_entries,
            model.prior.sharing,
            model.noise == "full" and len(schema.targets) > 1,
            model.random_intercepts == "true",
        )
        return Problem(schema, data, model, inference, variant, len(data.x))

    def varied(self, variant: Variant) -> Problem:
        return self if variant == self.variant else _varied(self, variant)

    def __getstate__(self) -> dict[str, Any]:
        """What is derived is not sent."""
        return {each.name: getattr(self, each.name) for each in fields(self)} | {"_shared": {}}

    def derived(self, compute: Callable[..., Result], *arguments: Any) -> Result:
        """`compute(self, *arguments)`, worked out once for this variant."""
        return self._recall(self._own, (), compute, arguments)

    def by_family(self, compute: Callable[[Problem], Result]) -> Result:
        """Likewise, once for all the variants that have this family and these point masses."""
        return self._recall(self._shared, self.variant[:2], compute, ())

    def shared(self, compute: Callable[..., Result], *arguments: Any) -> Result:
        """Likewise, once for all the variants."""
        return self._recall(self._shared, (), compute, arguments)

    def _recall(self, known: dict[Any, Any], scope: Any, compute: Any, arguments: Any) -> Any:
        if (key := (scope, compute, arguments)) not in known:
            known[key] = compute(self, *arguments)
        return known[key]

    @cached_property
    def _own(self) -> dict[Any, Any]:
        return {}

    def __len__(self) -> int:
        """The number of rows, or of groups."""
        return len(self.weights)

    @property
    def family(self) -> Family:
        return FAMILIES[self.variant.family]

    @cached_property
    def priors(self) -> Priors:
        if pair := self.model.prior.pair(adapt=False):  # `build_problem` has settled any `auto`
            return Priors.alike(*pair)
        return weak_priors(self.variant.sharing, len(self.variant.expert_entries))

    @cached_property
    def covered(self) -> Flags:
        """The rows of `data` that lie on no point mass, and so are left to the family."""
        on_mass = np.isin(self.data.t[:, 0], self.variant.point_masses)
        return ~on_mass if self.data.censored is None else ~on_mass | (self.data.censored != 0)

    @cached_property
    def schema(self) -> Schema:
        """That of the models fitted to this variant."""
        return replace(
            self.table_schema,
            targets=self.by_family(_fitted_targets),
            gate_entries=self.variant.gate_entries,
            expert_entries=self.variant.expert_entries,
        )

    @cached_property
    def weights(self) -> Floats:
        """Of each row; a group counts once, and its rows' weights apply within it."""
        groups = self.data.groups
        return self.data.weights if groups is None else np.ones(groups.max() + 1)

    @property
    def entries(self) -> int:
        """The most entries of x that a node sees, the constant included [p]."""
        return max(len(self.variant.gate_entries), len(self.variant.expert_entries))

    def rows(self, count: int | None = None) -> Rows:
        """All the rows, or about `count` of them spread over the table, the same on every call."""
        numbers = spread(len(self), count or len(self))
        return Rows(numbers, np.asarray(self.weights[numbers]))

    def sample(self, most: int) -> Dataset:
        """Likewise, whether or not that splits groups."""
        return self.data.take(spread(len(self.data.x), most))

    def members(self, rows: Rows) -> tuple[Integers, Integers]:
        """The rows of `data` that `rows` stand for, and the position in `rows` of each."""
        positions = np.arange(len(rows.numbers))
        if self.data.groups is None:
            return rows.numbers, positions
        of_group = np.full(len(self), -1)
        of_group[rows.numbers] = positions
        numbers = np.flatnonzero(of_group[self.data.groups] >= 0)
        return numbers, of_group[self.data.groups[numbers]]

    def dataset(self, rows: Rows) -> Dataset:
        numbers, positions = self.members(rows)
        data = self.data.take(numbers)
        within = 1.0 if data.groups is None else data.weights
        return data._replace(weights=within * rows.weights[positions])

    def means(self, rows: Rows, values: Floats) -> Floats:
        """From values for each row of `data`, those of `rows`: for a group, its rows' mean."""
        numbers, positions = self.members(rows)
        if self.data.groups is None:
            return values.take(numbers, axis=0)
        weights, sums = self.data.weights[numbers], np.zeros((len(rows.numbers), values.shape[1]))
        np.add.at(sums, positions, weights[:, None] * values[numbers])
        return sums / np.bincount(positions, weights)[:, None]

    def model_of(self, trees: Iterable[Tree]) -> Model:
        return Model(
            self.schema,
            tuple(trees),
            self.source_rows,
            self.inference.method,
            self.variant.sharing,
            self.priors.experts,
            self.variant.family,
            self.variant.point_masses,
            self.priors.gates,
            self.priors.noise,
        )


def build_problem(schema: Schema, data: Dataset, settings: Settings) -> Problem:
    model = settings.model
    if model.prior.pair(adapt=settings.data.adapt) is None:
        model = replace(model, prior=replace(model.prior, name="weak"))
    if not settings.data.adapt:  # each `auto` is then the paper's choice
        paper: dict[str, Any] = {"noise": "isotropic", "random_intercepts": "false"}
        model = replace(model, **{k: v for k, v in paper.items() if getattr(model, k) == "auto"})
    problem = Problem.build(schema, merged(data), model, settings.inference)
    return replace(problem, source_rows=len(data.x))


def spread(total: int, count: int) -> Integers:
    """One position from each of `count` equal stretches, so a sorted table is sampled fairly."""
    if count >= total:
        return np.arange(total)
    edges = np.arange(count + 1) * total // count
    return np.random.default_rng(count).integers(edges[:-1], edges[1:])


def _fitted_targets(problem: Problem) -> tuple[Target, ...]:
    labelled = problem.data
    if not problem.covered.all():
        labelled = labelled._replace(x=labelled.x[:, :0]).take(problem.covered)
    return problem.family.fit_targets(problem.table_schema.targets, labelled)


@lru_cache(maxsize=12)
def _varied(problem: Problem, variant: Variant) -> Problem:
    varied = replace(problem, variant=variant)
    vars(varied)["_shared"] = problem._shared
    return varied


def _plainest_family(schema: Schema) -> str:
    if schema.classes:
        return "ordinal" if schema.targets[0].levels else "nested"
    return "binomial" if schema.trials else "poisson" if schema.exposure else "gaussian"
