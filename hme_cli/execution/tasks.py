"""What a piece of work must offer to be run, anywhere and at any time.

A task's outcome depends on the problem and on the task's `key` alone. That is why neither the
number of workers, nor a lost worker, nor a resumed run changes a result.
"""

import hashlib
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hme_cli.inference.problem import Problem, Variant
from hme_cli.inference.state import NumericalFailure, Outcome
from hme_cli.model.topology import EXPERT, Topology


class Task(ABC):
    """Defining one loads no compiled code: `perform` imports it, in the worker."""

    @property
    @abstractmethod
    def key(self) -> str:
        """A `digest` of all that the outcome depends on, besides the problem."""

    @property
    @abstractmethod
    def cost(self) -> int:
        """Roughly, in the unit of `inference.cost`."""

    @abstractmethod
    def perform(self, problem: Problem) -> Outcome: ...

    @property
    def variant(self) -> Variant | None:
        """The one that it is to be performed on, if not the runner's."""
        return None

    @property
    def tree(self) -> Topology:
        """The tree that a failure is put down to."""
        return EXPERT

    @property
    def repeatable(self) -> bool:
        """Whether the search can do without the fit, by running the task again."""
        return False

    def outcome(self, problem: Problem) -> Outcome:
        """A numerical failure is an outcome like any other."""
        try:
            with np.errstate(all="ignore"):
                return self.perform(problem)
        except (NumericalFailure, np.linalg.LinAlgError):
            return Outcome(self.tree, -math.inf)


@dataclass(frozen=True)
class Varied(Task):
    """A task on another variant of the problem than the one that the workers hold."""

    task: Task
    other: Variant

    @property
    def variant(self) -> Variant:
        return self.other

    @property
    def key(self) -> str:
        return digest(self.task.key, self.variant.key)

    @property
    def cost(self) -> int:
        return self.task.cost

    @property
    def tree(self) -> Topology:
        return self.task.tree

    @property
    def repeatable(self) -> bool:
        return self.task.repeatable

    def perform(self, problem: Problem) -> Outcome:
        return self.task.perform(problem.varied(self.variant))


def generator(*identity: object) -> np.random.Generator:
    """Random numbers that depend on `identity` and on nothing else."""
    return np.random.default_rng(int(digest(*identity), 16))


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]
