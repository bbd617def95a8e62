"""Quick fits of a few small trees, by which variants are compared. Loads no compiled code."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from hme_cli.execution.runner import Runner
from hme_cli.execution.tasks import Task, digest
from hme_cli.inference.problem import Problem, Variant
from hme_cli.inference.state import Outcome
from hme_cli.model.posterior import Posterior
from hme_cli.model.topology import Topology
from hme_cli.search.schedule import subsample

SIZES = (1, 2, 4, 8, 16)
ALWAYS_TRIED = 4  # experts; two may gain nothing where four gain much


class Source(NamedTuple):
    """An earlier trial's fit."""

    key: str
    variant: Variant
    posterior: Posterior


@dataclass(frozen=True)
class Trial(Task):
    """Fit a tree of up to `experts` experts to a variant.

    A `source` of the same variant is grown, in competition with random starts. One of another
    variant is fitted again as it is.
    """

    variant: Variant
    experts: int
    seed: int
    rows: int
    source: Source | None = None
    last: bool = False  # only its bound is wanted

    @property
    def key(self) -> str:
        source = self.source and self.source.key
        return digest("trial", tuple(self.variant), self.experts, self.seed, self.rows, source)

    @property
    def cost(self) -> int:
        return self.rows * self.experts * 100

    @property
    def repeatable(self) -> bool:
        return self.last

    def perform(self, problem: Problem) -> Outcome:
        from hme_cli.search.variants.trial_fit import run_trial

        return run_trial(problem, self)


class Result(NamedTuple):
    trial: Trial
    outcome: Outcome

    @property
    def source(self) -> Source:
        assert self.outcome.fit
        return Source(self.trial.key, self.trial.variant, self.outcome.fit.posterior)


class Trials:
    """Runs trials, and remembers those that did not fail."""

    def __init__(self, runner: Runner, seed: int, most_experts: int) -> None:
        self.runner, self.problem, self.seed = runner, runner.problem, seed
        self._most_experts = most_experts
        largest = max(most_experts, ALWAYS_TRIED) if most_experts > 1 else 1
        self.sizes = sorted({min(size, largest) for size in SIZES})
        self._outcomes: dict[str, Outcome] = {}
        self._results: dict[Variant, list[Result]] = defaultdict(list)

    def bound(self, variant: Variant) -> float:
        return max((r.outcome.bound for r in self._results[variant]), default=-math.inf)

    def best(self, variant: Variant) -> Result | None:
        return _best(self._results[variant])

    def stand_in(self) -> Result | None:
        """The best of all that the search could have chosen, for one that is stopped early."""
        results = (result for own in self._results.values() for result in own)
        return _best(r for r in results if r.outcome.topology.experts <= self._most_experts)

    def climb(self, variants: Iterable[Variant], most: int) -> dict[Variant, list[Result]]:
        """Each variant's fits of growing size, until one gains nothing or has `most` experts."""
        ladders: dict[Variant, list[Result]] = {variant: [] for variant in variants}
        climbing = list(ladders)
        for size in (size for size in self.sizes if size <= most):
            trials = [
                self._trial(v, size, ladders[v][-1].source if ladders[v] else None)
                for v in climbing
            ]
            climbing = []
            for result in self._run(trials):
                ladder = ladders[result.trial.variant]
                gains = all(result.outcome.bound > below.outcome.bound for below in ladder)
                ladder.append(result)
                if gains or size < ALWAYS_TRIED:
                    climbing.append(result.trial.variant)
        return ladders

    def refit(
        self, variants: Iterable[Variant], results: Sequence[Result], *, last: bool = False
    ) -> list[Result]:
        """The trees of `results`, fitted to each of the variants."""
        variants = list(dict.fromkeys(variants))
        return [result for result in results if result.trial.variant in variants] + self._run(
            [
                replace(
                    self._trial(variant, result.outcome.topology.experts, result.source), last=last
                )
                for variant in variants
                for result in results
                if variant != result.trial.variant
            ]
        )

    def _trial(self, variant: Variant, experts: int, source: Source | None) -> Trial:
        rows = subsample(self.problem, Topology.balanced(max(experts, ALWAYS_TRIED)), 2)
        return Trial(variant, experts, self.seed, rows, source)

    def _run(self, trials: Sequence[Trial]) -> list[Result]:
        new = {trial.key: trial for trial in trials if trial.key not in self._outcomes}
        for trial, outcome in self.runner.run(list(new.values())):
            self._outcomes[trial.key] = outcome
            if not outcome.failed:
                self._results[trial.variant].append(Result(trial, outcome))
            self.runner.watcher.step()
        results = (Result(trial, self._outcomes[trial.key]) for trial in trials)
        return [result for result in results if not result.outcome.failed]


def _best(results: Iterable[Result]) -> Result | None:
    """Among those whose fits are at hand."""
    fitted = (result for result in results if result.outcome.fit)
    return max(fitted, key=lambda result: (result.outcome.bound, result.trial.key), default=None)
