"""Every setting of `hme select`, with its default and its range."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from hme_cli.config.data import DataSettings
from hme_cli.config.fields import setting
from hme_cli.errors import InputError
from hme_cli.limits import MAX_EXPERTS, MAX_FOREST, MAX_RESTARTS

TaskKind = Literal["auto", "regression", "classification"]
Sharing = Literal["node", "pooled", "input"]
PriorName = Literal["auto", "weak", "paper"]
Noise = Literal["auto", "isotropic", "full"]
Truth = Literal["auto", "true", "false"]
Strategy = Literal["exhaustive", "grow", "mcmc"]
Gating = Literal["switch", "constant", "blend"]
FamilyName = Literal[
    "auto",
    "gaussian",
    "student",
    "lognormal",
    "logitnormal",
    "poisson",
    "negbin",
    "binomial",
    "betabinomial",
    "ordinal",
    "softmax",
    "nested",
    "logistic",  # another name for `nested`
]
Method = Literal["tight", "paper"]

PAPER_PRIOR = (0.01, 0.0001)


@dataclass(frozen=True)
class PriorSettings:
    a: float | None = setting(None, "shape of one Gamma prior for every precision", above=0)
    b: float | None = setting(None, "its rate; either of the two overrules `name`", above=0)
    sharing: Sharing = setting("node", "which weights share a prior precision")
    name: PriorName = setting("auto", "`auto` is weak, or the paper's without data.adapt")

    def pair(self, *, adapt: bool) -> tuple[float, float] | None:
        """The shape and rate that every precision has; None under the weak prior."""
        weak = self.name == "weak" or (self.name == "auto" and adapt)
        if weak and self.a is self.b is None:
            return None
        return self.a or PAPER_PRIOR[0], self.b or PAPER_PRIOR[1]


@dataclass(frozen=True)
class ModelSettings:
    task: TaskKind = setting("auto", "`auto` takes a text target for classes")
    noise: Noise = setting("auto", "an expert's noise: one variance, or a full covariance")
    prior: PriorSettings = PriorSettings()
    family: FamilyName = setting("auto", "the experts' distribution; `auto` lets the bound choose")
    point_masses: tuple[str, ...] = setting(
        ("auto",), "values that the target takes exactly, such as 0; `auto` looks for them"
    )
    gating: Gating = setting("switch", "gates choose an expert, ignore the inputs, or mix means")
    random_intercepts: Truth = setting("auto", "whether each of data.groups has a level of its own")

    def __post_init__(self) -> None:
        self.given_point_masses()
        if self.family == "logistic":
            object.__setattr__(self, "family", "nested")

    def given_point_masses(self) -> tuple[float, ...] | None:
        """In ascending order; None for `auto`."""
        if [text.lower() for text in self.point_masses] == ["auto"]:
            return None
        with suppress(ValueError):
            values = {float(text) for text in self.point_masses}
            if all(map(math.isfinite, values)):
                return tuple(sorted(values))
        raise InputError(
            f"model.point_masses must be auto or a list of numbers, not {list(self.point_masses)}."
        )


@dataclass(frozen=True)
class SearchSettings:
    strategy: Strategy = setting("exhaustive", "try every tree, or grow by greedy or random moves")
    max_depth: int | None = setting(
        None, "deepest tree; 3 for an exhaustive search with no other limit", at_least=0
    )
    min_experts: int = setting(1, "fewest experts", at_least=1, at_most=MAX_EXPERTS)
    max_experts: int | None = setting(
        None, "most experts; 128 for `grow` if not given", at_least=1, at_most=MAX_EXPERTS
    )
    topologies: tuple[str, ...] = setting((), "try just these trees, whatever the limits")
    restarts: int = setting(50, "most random starts of a tree", at_least=1, at_most=MAX_RESTARTS)
    racing: bool = setting(True, "stop the starts and the trees that fall behind")
    warm_starts: bool = setting(True, "improve the best fits by moves")
    chains: int = setting(
        4, "chains of moves that run side by side", at_least=1, at_most=MAX_RESTARTS
    )
    forest: int = setting(0, "trees in forest.npz; 0 for none", at_least=0, at_most=MAX_FOREST)
    forest_blends: bool = setting(True, "let a forest hold blended trees as well as switching ones")
    seed: int = setting(0, "the source of all randomness", at_least=0)
    folds: int = setting(0, "cross-validate the selection; 0 for no", at_least=0, at_most=1000)

    def __post_init__(self) -> None:
        if self.folds == 1:
            raise InputError("search.folds (--folds) must be 2 or more, or 0 for none, not 1.")


@dataclass(frozen=True)
class AnnealingSettings:
    start: float = setting(5.85, "first factor on the experts' log-likelihood", at_least=1)
    factor: float = setting(0.97, "its decay per iteration, down to 1", above=0, below=1)

    @property
    def iterations(self) -> int:
        """How many it takes to cool to 1."""
        return math.ceil(-math.log(self.start) / math.log(self.factor))


@dataclass(frozen=True)
class InferenceSettings:
    method: Method = setting("tight", "the tighter bound, or the paper's")
    max_iterations: int = setting(800, "most iterations of one start", at_least=1)
    tolerance: float = setting(
        1e-6, "converged once the bound gains less than this per row and iteration", at_least=0
    )
    annealing: AnnealingSettings | None = setting(None, "the paper's schedule; null for none")


@dataclass(frozen=True)
class OutputSettings:
    dir: str | None = setting(None, "the run folder; null: runs/<config or data name>")


@dataclass(frozen=True)
class Settings:
    data: DataSettings = field(default_factory=DataSettings)
    model: ModelSettings = ModelSettings()
    search: SearchSettings = SearchSettings()
    inference: InferenceSettings = InferenceSettings()
    output: OutputSettings = OutputSettings()
